namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Where a fit's time went, by the wall clock. After <c>FitPath</c> it is that of the whole path.</summary>
public sealed class PhaseTimes
{
    internal PhaseTimes() { }

    /// <summary>The first read of the data, with the transforms before the trainer, and the columns' statistics.</summary>
    public TimeSpan Reading { get; internal init; }

    /// <summary>Validating penalties. It is zero if l1 was given.</summary>
    public TimeSpan Choosing { get; internal init; }

    /// <summary>The steps on all rows, with any refit.</summary>
    public TimeSpan Solving { get; internal init; }

    /// <summary>Their duality gaps.</summary>
    public TimeSpan Proving { get; internal init; }

    /// <summary>The four times, in seconds.</summary>
    public override string ToString() =>
        FormattableString.Invariant(
            $"reading {Reading.TotalSeconds:F3} s, choosing {Choosing.TotalSeconds:F3} s, solving {Solving.TotalSeconds:F3} s, proving {Proving.TotalSeconds:F3} s"
        );
}
