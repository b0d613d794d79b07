using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>The sizes beyond which the solver's 32-bit indices would overflow, however much memory there is.</summary>
internal static class SizeLimits
{
    /// <summary>The column statistics are one span of eight sums a column.</summary>
    public const int MostColumns = 250_000_000;

    /// <summary>A gradient is one span of (columns + 1) × padded classes, which is rounded up to whole vectors.</summary>
    public const int MostCoordinates = 2_000_000_000;

    /// <param name="columns">The features that get a column.</param>
    /// <param name="classes">The number of classes, or 1 for a single output.</param>
    public static void Check(int columns, int classes)
    {
        var most = Math.Min(MostColumns, MostCoordinates / (classes == 1 ? 1 : Simd.RoundUp(classes)) - 1);
        if (columns <= most)
            return;
        throw new ArgumentException(
            FormattableString.Invariant($"The feature column has at least {columns:N0} features in use, and {most:N0} is the most")
                + (classes == 1 ? "" : FormattableString.Invariant($" for a label column of {classes:N0} classes"))
                + $". Use fewer features (for example fewer bits when hashing){(classes == 1 ? "" : ", or fewer classes")}."
        );
    }
}
