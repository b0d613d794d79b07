using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// A division of the rows into those to train on and those to judge by. Each row is in one bucket of one part, and a part is a
/// fold or a stretch of time. Rows that are not independent share a bucket, so the buckets' spread gives an honest standard error.
/// </summary>
/// <param name="Part">The part that is held out.</param>
/// <param name="Parts">The number of parts.</param>
/// <param name="IsForward">Whether only earlier parts are trained on.</param>
internal sealed record Split(int Part, int Parts, bool IsForward = false)
{
    /// <summary>Enough to know a standard error within a tenth.</summary>
    public const int BucketsPerPart = 64;

    /// <summary>The part of a row that stands for many observations, and whose weight is therefore divided among all parts.</summary>
    public const int EveryPart = ushort.MaxValue / BucketsPerPart;

    /// <summary>Marks the bucket of a row that is never held out. Every fold trains on it, as the final fit will.</summary>
    public const ushort Unjudged = 1 << 15;

    private const int UnjudgedParts = Unjudged / BucketsPerPart;

    /// <summary>Whether the held-out part is the user's validation data, none of which is ever trained on.</summary>
    public bool IsGiven { get; init; }

    [MethodImpl(Jit.Inline)]
    public bool TrainsOn(int part) =>
        part >= UnjudgedParts ? !IsGiven || part - UnjudgedParts != Part
        : IsForward ? part < Part
        : part != Part;

    /// <summary>
    /// Whether so large a share of all rows is enough to train on: half of what even parts would give. With less, as after a tiny
    /// first period or without one huge group, a fold calls for a far stronger penalty than all rows do.
    /// </summary>
    public bool IsEnoughToTrainOn(double share) => 2 * Parts * share >= (IsForward ? Part : Parts - 1);

    /// <summary>Divides each row's weight into what counts in training and what is held out.</summary>
    [MethodImpl(Jit.Hot)]
    public void Apply(
        ReadOnlySpan<ushort> buckets,
        ReadOnlySpan<ulong> keys,
        ReadOnlySpan<double> weights,
        Span<double> training,
        Span<double> heldOut
    )
    {
        for (var i = 0; i < buckets.Length; i++)
        {
            var part = buckets[i] / BucketsPerPart;
            if (part == EveryPart)
                training[i] = weights[i] - (heldOut[i] = weights[i] * ShareOf(keys[i], weights[i]));
            else
                (training[i], heldOut[i]) = (weights[i] * (TrainsOn(part) ? 1 : 0), weights[i] * (part == Part ? 1 : 0));
        }
    }

    /// <summary>This part's share of so many observations, with about the spread that dealing them one by one would give it.</summary>
    private double ShareOf(ulong key, double observations)
    {
        var reach = Math.Min(1, Math.Sqrt(3 * Parts / observations));
        double total = 0;
        for (var part = 0; part < Parts; part++)
            total += Draw(part);
        return Draw(Part) / total;

        double Draw(int part) => 1 + reach * (2 * SplitMix.UniformAt(key, part) - 1);
    }
}
