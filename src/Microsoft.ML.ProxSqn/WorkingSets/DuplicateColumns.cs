using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>
/// Recognizes columns that are multiples of one another, as words that occur only together are. A lasso is indifferent to how
/// they share a weight, so keeping all but one out of the working set gives the smallest model. The slope is part of the
/// likeness: columns that merely look alike part ways as soon as it matters.
/// </summary>
internal sealed class DuplicateColumns : IDisposable
{
    private readonly Problem _problem;

    // A hash table with open addressing, as on text it would be most of a fit's garbage.
    private readonly Rented<ulong> _seen;

    /// <summary>Starts out knowing the coordinates of the set, with room for so many more.</summary>
    [MethodImpl(Jit.Hot)]
    public DuplicateColumns(WorkingSet set, double[] slopes, int more)
    {
        (_problem, _seen) = (set.Problem, set.Problem.Resources.Arena.Zeros<ulong>(2L * (set.Count + more)));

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
        key = SplitMix.At(SplitMix.At(key, Leading(slope)), Leading(price)) | 1;
        var seen = _seen.Span;
        var at = (int)Math.BigMul(key, (ulong)seen.Length, out _);
        while (seen[at] != 0 && seen[at] != key)
            at = (at + 1) % seen.Length;
        (var isRepeat, seen[at]) = (seen[at] == key, key);
        return isRepeat;
    }

    public void Dispose() => _seen.Dispose();

    /// <summary>All but the last 16 bits, rounded.</summary>
    [MethodImpl(Jit.Inline)]
    private static long Leading(double value) => (BitConverter.DoubleToInt64Bits(value) + 0x8000) >> 16;
}
