using System.Collections;
using Microsoft.ML.Trainers.ProxSqn.Explaining;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The explanation of each row of some data, made as it is asked for. The first one takes a read of all rows for their average, which is
/// then kept. Many threads may use it at once.
/// </summary>
public sealed class Explanations : IEnumerable<Explanation>
{
    private readonly Explainer _explainer;
    private readonly IDataView _rows;
    private readonly Lazy<double[]?> _average;

    internal Explanations(Explainer explainer, IDataView data)
    {
        (_explainer, _rows) = (explainer, explainer.Featurize(data));
        _average = new(() => explainer.Average(_rows), LazyThreadSafetyMode.PublicationOnly);
    }

    /// <summary>Explains other rows, such as a single new one, still against the average row of the first data.</summary>
    /// <param name="rows">Rows that the model can score.</param>
    public IEnumerable<Explanation> For(IDataView rows)
    {
        ArgumentNullException.ThrowIfNull(rows);
        return _explainer.Explain(_explainer.Featurize(rows), _average);
    }

    /// <summary>Goes through the rows in their order.</summary>
    public IEnumerator<Explanation> GetEnumerator() => _explainer.Explain(_rows, _average).GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}
