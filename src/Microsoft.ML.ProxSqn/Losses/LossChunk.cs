namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>
/// A chunk of rows for a loss to work on. Spans hold one entry a row, or <see cref="Loss.Stride"/> of them, and are padded to whole
/// vectors.
/// </summary>
internal readonly ref struct LossChunk(
    int count,
    Span<double> labels,
    Span<double> margins,
    Span<double> values,
    Span<double> slopes,
    Span<double> curvatures
)
{
    public int Count { get; } = count;

    /// <summary>y, one a row, or for an <see cref="OutputsLoss"/> one a margin.</summary>
    public Span<double> Labels { get; } = labels;

    /// <summary>z</summary>
    public Span<double> Margins { get; } = margins;

    /// <summary>loss(y, z), one a row.</summary>
    public Span<double> Values { get; } = values;

    /// <summary>θ = loss′(z)</summary>
    public Span<double> Slopes { get; } = slopes;

    /// <summary>h = loss″(z). With several outputs, see <see cref="RowHessian"/>.</summary>
    public Span<double> Curvatures { get; } = curvatures;
}
