using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>
/// Recognizes columns that are multiples of one another, as words that occur only together are. A lasso is indifferent to how
/// they share a weight, so keeping all but one out of the working set gives the smallest model. The slope is part of the
/// likeness: columns that merely look alike part ways as soon as it matters.
/// </summary>
internal sealed class DuplicateColumns
{
    private readonly Problem _problem;
    private readonly HashSet<long> _seen = [];

    /// <summary>Starts out knowing the coordinates of the set.</summary>
    [MethodImpl(Jit.Hot)]
    public DuplicateColumns(WorkingSet set, double[] slopes)
    {
        _problem = set.Problem;

        for (var i = 0; i < set.Count; i++)
        {
            if (!set.IsBias(i) && !set.Regularizer.IsInBlock(i))
                IsRepeat(set.Columns[i], set.Outputs[i], set.Regularizer.Terms[i], slopes[i]);
        }
    }

    /// <summary>Whether a coordinate met earlier can stand in for this one.</summary>
    [MethodImpl(Jit.Hot)]
    public bool IsRepeat(int column, int output, in PenaltyTerm term, double slope)
    {
        if (!term.IsLinearTowards(-slope, out var price))
            return false;
        var key = SplitMix.At((ulong)output, Leading(_problem.Statistics.Fingerprints[column] * _problem.InverseScales[column]));
        return !_seen.Add((long)SplitMix.At(SplitMix.At(key, Leading(slope)), Leading(price)));
    }

    /// <summary>All but the last 16 bits, rounded.</summary>
    [MethodImpl(Jit.Inline)]
    private static long Leading(double value) => (BitConverter.DoubleToInt64Bits(value) + 0x8000) >> 16;
}
