using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>Each term's penalty factor and sign, from its rows and from the user's rules for its slots.</summary>
internal static class TermLimits
{
    /// <summary>What a corner costs beside a step that splits the rows alike. There are more of them to fit noise with.</summary>
    private const double CornerFactor = 2;

    /// <summary>What a line costs where there are steps too. At full price they would take over half of a straight effect.</summary>
    private const double LineFactor = 0.5;

    /// <param name="basis">The terms.</param>
    /// <param name="statistics">Their statistics on all training rows.</param>
    /// <param name="limitsOf">A slot's limits, whose bounds are 0 or infinite.</param>
    /// <param name="standardize">Whether the penalty is on standardized weights.</param>
    [MethodImpl(Jit.Hot)]
    public static FeatureLimits[] Of(TermBasis basis, ColumnStatistics statistics, Func<int, FeatureLimits> limitsOf, bool standardize)
    {
        var (book, limits) = (basis.Book, new FeatureLimits[basis.Width]);
        OfCodedRows(book, limitsOf).CopyTo(limits, 0);
        for (var line = 0; line < basis.Lines.Length; line++)
        {
            var own = limitsOf(((Ordinal)book.Variables[basis.Lines[line]]).Slot);
            limits[book.Width + line] = basis.HasSteps ? own with { Factor = LineFactor * own.Factor } : own;
        }

        var bySide = Array.ConvertAll(
            basis.Axes,
            axis =>
                Array.ConvertAll(
                    axis.Sides,
                    side => axis.Number == 0 ? FeatureLimits.None : Of(side, limitsOf(book.Variables[axis.Variable].SlotOf(side)))
                )
        );
        foreach (var grid in basis.Grids)
        {
            var column = grid.FirstColumn;
            for (var side = 0; side < grid.Across.Sides.Length; side++)
            {
                var (one, isPlain) = (bySide[grid.Across.Number][side], basis.IsPlain(grid, grid.Across.Sides[side]));
                foreach (var other in bySide[grid.Along.Number])
                {
                    // A term that holds for a share p of the rows costs (4p(1 − p))^¼ for each unit of its height. Standardizing takes (4p(1 − p))^½ of that itself.
                    var balance = Math.Sqrt(Math.Sqrt(4 * statistics.Variances[column]));
                    var factor =
                        (grid.IsPair ? CornerFactor : 1)
                        * Charged(one)
                        * Charged(other)
                        * (standardize && balance > 0 ? 1 / balance : balance);
                    limits[column++] =
                        isPlain ? one
                        : balance == 0 ? FeatureLimits.None.Fixed
                        : new(factor, Math.Max(one.Lower, other.Lower), Math.Min(one.Upper, other.Upper));
                }
            }
        }
        return limits;
    }

    /// <summary>The limits of a coded row's own columns. Codes have no weight.</summary>
    public static FeatureLimits[] OfCodedRows(Codebook book, Func<int, FeatureLimits> limitsOf) =>
        [
            .. Enumerable
                .Range(0, book.Width)
                .Select(column => book.SlotOf(column) is >= 0 and var slot ? limitsOf(slot) : FeatureLimits.None.Fixed),
        ];

    /// <summary>A monotone slot's sides rise or fall with it. NaN has no place in its order.</summary>
    private static FeatureLimits Of(Side side, FeatureLimits slot) =>
        side.Kind == SideKind.Missing ? FeatureLimits.None with { Factor = slot.Factor }
        : side.IsNegated ? new(slot.Factor, -slot.Upper, -slot.Lower)
        : slot;

    /// <summary>A slot that is kept in the model keeps its line. Hundreds of free steps would only fit noise.</summary>
    [MethodImpl(Jit.Inline)]
    private static double Charged(FeatureLimits limits) => limits.Factor > 0 ? limits.Factor : 1;
}
