using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.ML.Trainers.ProxSqn.Explaining;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML;

/// <summary>Reads a linear model: a chain or a lone predictor, fresh or loaded, from ProxSqn or from one of ML.NET's linear trainers.</summary>
public static class ProxSqnModelExtensions
{
    /// <summary>The non-zero weights of the model's last predictor, with their names.</summary>
    /// <param name="model">The model.</param>
    /// <param name="inputSchema">The columns that the model takes, as <c>mlContext.Model.Load</c> gives them.</param>
    /// <exception cref="InvalidOperationException">The model is not linear.</exception>
    public static CoefficientCollection GetCoefficients(this ITransformer model, DataViewSchema inputSchema)
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(inputSchema);
        return new CoefficientCollection(LinearParts.Of(model, new StandInView(inputSchema)));
    }

    /// <summary>
    /// What each feature adds to each row's margin, measured from the average row of <paramref name="data"/>. No row is read until an
    /// explanation is asked for.
    /// </summary>
    /// <param name="model">The model.</param>
    /// <param name="data">Rows that the model can score. To explain others against their average, see <see cref="Explanations.For"/>.</param>
    /// <exception cref="InvalidOperationException">The model is not linear, or has several outputs that are not classes.</exception>
    public static Explanations Explain(this ITransformer model, IDataView data)
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(data);
        var part = LinearParts.Of(model, data);
        if (part.HasSeveralOutputs)
        {
            throw new InvalidOperationException(
                "This model has several outputs rather than one predicted class, so there is no one margin to explain. "
                    + "Give Explain the name of an output too."
            );
        }
        return new Explanations(new Explainer(part), data);
    }

    /// <summary>What each feature adds to one output's score, for a model of several outputs or tags.</summary>
    /// <param name="model">The model.</param>
    /// <param name="data">Rows that the model can score. Contributions are measured from their average.</param>
    /// <param name="outputName">The output or tag, as the score's slots name it.</param>
    /// <exception cref="InvalidOperationException">The model is not a linear one of several outputs.</exception>
    public static Explanations Explain(this ITransformer model, IDataView data, string outputName)
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(data);
        ArgumentNullException.ThrowIfNull(outputName);
        var part = LinearParts.Of(model, data);
        if (!part.HasSeveralOutputs)
            throw new InvalidOperationException(
                "This model has one score or one predicted class. Call Explain without the name of an output."
            );
        var output = Array.IndexOf(part.Names.Classes!, outputName);
        if (output < 0)
            throw new ArgumentException(
                ReportText.Printable($"The model has no output '{outputName}'. {Spelling.Hint(outputName, part.Names.Classes!)}")
            );
        return new Explanations(new Explainer(part with { Output = output }), data);
    }
}
