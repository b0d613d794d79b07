using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>The loss at a point, with its derivatives on the working set. All are sums over the weighted rows of all ranks, not means.</summary>
/// <param name="Loss">Half the deviance.</param>
/// <param name="Gradient">Its gradient.</param>
/// <param name="Hessian">Its Hessian.</param>
internal sealed record Derivatives(double Loss, double[] Gradient, SquareMatrix Hessian);

/// <summary>What is known of the model at the estimate.</summary>
/// <param name="Deviance">Twice the summed loss.</param>
/// <param name="Information">The expected Hessian at a dispersion of 1, whose inverse is the sandwich's bread.</param>
/// <param name="Pearson">Pearson's χ², or NaN if it tells nothing of the dispersion.</param>
/// <param name="LogLikelihood">The log-likelihood, with its constants.</param>
internal sealed record Assessment(double Deviance, SquareMatrix Information, double Pearson, double LogLikelihood)
{
    /// <summary>The parameters that the likelihood has beside the weights and biases.</summary>
    public int ScaleParameters { get; init; }

    /// <summary>For times to an event, the events' weight, which is what the BIC counts as observations.</summary>
    public double? Events { get; init; }
}

/// <summary>Takes one row's score, the gradient of its unweighted loss on the working set, with its weight and its sampling key or 0.</summary>
internal delegate void ScoreSink(ReadOnlySpan<double> score, double weight, ulong key);

/// <summary>Where the bread and the meat come from. It is all that the estimates and their errors know of a loss.</summary>
internal interface ILikelihood
{
    /// <summary>What the report calls the model.</summary>
    string Name { get; }

    /// <summary>Whether the dispersion is estimated. If not, it is 1.</summary>
    bool HasDispersion { get; }

    Derivatives At(WorkingSet set, double[] point);

    Assessment Assess(WorkingSet set, double[] point);

    /// <summary>Hands over the score of each of this process's rows, on one thread. It may be asked more than once.</summary>
    void Scores(WorkingSet set, double[] point, ScoreSink sink);

    /// <summary>Σ ω s sᵀ over the rows of all ranks. <see cref="Meat.OfRows"/> gives it from <see cref="Scores"/>.</summary>
    SquareMatrix MeatOfRows(WorkingSet set, double[] point);
}
