using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>The middle of the sandwich: the sum of the outer products of independent scores.</summary>
internal static unsafe class Meat
{
    /// <summary>The clusters' sums take one part in this many of the working memory.</summary>
    private const int MemoryParts = 4;

    /// <summary>What a dictionary and an array take for a cluster beside its sums.</summary>
    private const int BytesPerCluster = 80;

    /// <summary>The ranks add up so many numbers at a time.</summary>
    private const int Batch = 1 << 17;

    /// <summary>Each row is as many observations as it weighs.</summary>
    public static SquareMatrix OfRows(ILikelihood likelihood, WorkingSet set, double[] point)
    {
        using var gram = new Gram<double>(set.Count, set.Count, set.Problem.Resources);
        likelihood.Scores(set, point, (score, weight, _) => Add(gram, Math.Sqrt(weight), score));
        var meat = Total(gram);
        set.Problem.Source.Cluster?.Sum(meat.Entries);
        return meat;
    }

    /// <summary>
    /// The rows of one sampling key are one observation, wherever they lie. If the clusters' sums do not fit in memory, each pass takes
    /// one range of the keys' hashes.
    /// </summary>
    public static (SquareMatrix Meat, long Clusters) OfClusters(ILikelihood likelihood, WorkingSet set, double[] point)
    {
        var (resources, ranks) = (set.Problem.Resources, set.Problem.Source.Cluster);
        var room = Math.Max(2, resources.WorkingMemory / MemoryParts / (8L * set.Count + BytesPerCluster));
        using var gram = new Gram<double>(set.Count, set.Count, resources);
        var (sums, clusters) = (new Dictionary<ulong, double[]>(), 0L);
        for (ulong first = 0, span = ulong.MaxValue; ; first += span + 1)
        {
            span = Math.Min(span, ulong.MaxValue - first);
            likelihood.Scores(
                set,
                point,
                (score, weight, key) =>
                {
                    var hash = SplitMix.At(0, (long)key);
                    if (hash - first > span)
                        return;
                    Vectors.AddScaled(
                        weight,
                        score,
                        CollectionsMarshal.GetValueRefOrAddDefault(sums, hash, out _) ??= new double[set.Count]
                    );
                    while (sums.Count > room)
                        Narrow(span / 2);
                }
            );
            if (ranks is not null)
                Narrow(ranks.Share(BitConverter.GetBytes(span)).Min(bytes => BitConverter.ToUInt64(bytes)));
            clusters += AddClusters(gram, sums, ranks);
            sums.Clear();
            if (span == ulong.MaxValue - first)
                return (Total(gram), clusters);

            void Narrow(ulong narrower)
            {
                span = narrower;
                foreach (var hash in sums.Keys)
                {
                    if (hash - first > span)
                        sums.Remove(hash);
                }
            }
        }
    }

    private static int AddClusters(Gram<double> gram, Dictionary<ulong, double[]> sums, Cluster? ranks)
    {
        ulong[] all = [.. sums.Keys];
        if (ranks is not null)
            all = [.. ranks.Share(MemoryMarshal.AsBytes(all.AsSpan())).SelectMany(Hashes).Distinct()];
        Array.Sort(all);
        foreach (var batch in all.Chunk(Math.Max(1, Batch / gram.Size)))
        {
            var scores = new double[batch.Length * gram.Size];
            for (var i = 0; i < batch.Length; i++)
                sums.GetValueOrDefault(batch[i])?.CopyTo(scores, i * gram.Size);
            ranks?.Sum(scores);
            for (var i = 0; i < batch.Length; i++)
                Add(gram, 1, scores.AsSpan(i * gram.Size, gram.Size));
        }
        return all.Length;

        static ulong[] Hashes(byte[] bytes) => MemoryMarshal.Cast<byte, ulong>(bytes.AsSpan()).ToArray();
    }

    private static void Add(Gram<double> gram, double factor, ReadOnlySpan<double> score)
    {
        Vectors.Scale(factor, score, new Span<double>(gram.Next, score.Length));
        gram.Add(null, null, 0, 1);
    }

    private static SquareMatrix Total(Gram<double> gram)
    {
        gram.Flush();
        return SquareMatrix.Of(gram.Size, (i, j) => gram.Row(i)[j]);
    }
}
