namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>One model along a falling l1.</summary>
public sealed class PathPoint
{
    internal PathPoint() { }

    /// <summary>Its l1.</summary>
    public double L1Regularization { get; internal init; }

    /// <summary>Its l2.</summary>
    public double L2Regularization { get; internal init; }

    /// <summary>The number of features that it uses.</summary>
    public int NumberOfFeatures { get; internal init; }

    /// <summary>Its mean loss on the rows that it was trained on, without the penalty.</summary>
    public double TrainingLoss { get; internal init; }

    /// <summary>The mean loss on held-out rows of the folds' models at this l1. Null if the data allowed no validation.</summary>
    public double? ValidationLoss { get; internal init; }

    /// <summary>The standard error of <see cref="ValidationLoss"/>.</summary>
    public double? ValidationStandardError { get; internal init; }

    /// <summary>
    /// The standard error of the difference between <see cref="ValidationLoss"/> and the lowest one. Both come from the same rows, so
    /// it is far smaller than that of either, and it is the one that tells two penalties apart.
    /// </summary>
    public double? DifferenceStandardError { get; internal init; }

    /// <summary>Whether its size, training loss and weights are those of all training rows, rather than the first fold's.</summary>
    public bool IsFittedToAllRows { get; internal init; }

    /// <summary>Its non-zero weights, by falling standardized effect.</summary>
    public IReadOnlyList<Coefficient> Coefficients => Described.Value;

    /// <summary>Most points are never looked at, and on text each has very many weights.</summary>
    internal Lazy<List<Coefficient>> Described { get; init; } = new(() => []);
}

/// <summary>Models along a falling l1, and the choice among them.</summary>
public class RegularizationPath
{
    internal RegularizationPath(IReadOnlyList<PathPoint> points, int minimumLoss, int oneStandardError, int selected, int folds) =>
        (Points, MinimumLossIndex, OneStandardErrorIndex, SelectedIndex, NumberOfFolds) = (
            points,
            minimumLoss,
            oneStandardError,
            selected,
            folds
        );

    /// <summary>The models, from λmax down.</summary>
    public IReadOnlyList<PathPoint> Points { get; }

    /// <summary>The point that <see cref="PenaltySelection.MinimumLoss"/> chooses.</summary>
    public int MinimumLossIndex { get; }

    /// <summary>The point that <see cref="PenaltySelection.OneStandardError"/> chooses.</summary>
    public int OneStandardErrorIndex { get; }

    /// <summary>The point that the trainer's own rule chooses.</summary>
    public int SelectedIndex { get; }

    /// <summary>The number of folds that were held out: 1 where a single split was enough, and 0 if nothing could be validated.</summary>
    public int NumberOfFolds { get; }
}

/// <summary>A path with a fitted transformer for each point.</summary>
/// <typeparam name="TTransformer">The trainer's transformer.</typeparam>
public sealed class RegularizationPath<TTransformer> : RegularizationPath
    where TTransformer : class, ITransformer
{
    internal RegularizationPath(RegularizationPath path, IReadOnlyList<TTransformer> models)
        : base(path.Points, path.MinimumLossIndex, path.OneStandardErrorIndex, path.SelectedIndex, path.NumberOfFolds) => Models = models;

    /// <summary>One transformer for each of the <see cref="RegularizationPath.Points"/>. Each has a report of its own.</summary>
    public IReadOnlyList<TTransformer> Models { get; }

    /// <summary>The transformer at <see cref="RegularizationPath.SelectedIndex"/>.</summary>
    public TTransformer SelectedModel => Models[SelectedIndex];
}
