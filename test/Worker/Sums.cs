using System.Numerics;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>A program's own calls of <see cref="MpiCluster.Sum(Span{double})"/>. Each tells what happened.</summary>
internal static class Sums
{
    /// <summary>Lengths around that of a roll call among two or three ranks, and one far beyond.</summary>
    private static readonly int[] Lengths = [0, 1, 2, 3, 4, 6, 7, 50_000];

    /// <summary>The distinct outcomes of sums of both types and every length, when one rank has left.</summary>
    public static string AfterLeaving(int leaver)
    {
        using var cluster = MpiCluster.Initialize();
        if (cluster.Rank == leaver)
            return "left";
        return string.Join(
            '|',
            Lengths.SelectMany(length => new[] { Ones<long>(cluster, length), Ones<double>(cluster, length) }).Distinct()
        );
    }

    /// <summary>Rank 0 gives another length, then another type, and then fits while the others sum. At last all agree.</summary>
    public static string OutOfStep(Action<IAllReduce> fit)
    {
        using var cluster = MpiCluster.Initialize();
        var isOdd = cluster.Rank == 0;
        string[] outcomes =
        [
            Ones<long>(cluster, isOdd ? 0 : 4),
            isOdd ? Ones<double>(cluster, 4) : Ones<long>(cluster, 4),
            isOdd
                ? Lifetimes.Outcome(() =>
                {
                    fit(cluster);
                    return "fitted";
                })
                : Ones<long>(cluster, 4),
            Ones<double>(cluster, 4),
        ];
        return string.Join('|', outcomes);
    }

    /// <summary>Whether sums of terms that round are right, and a hash of their bits.</summary>
    public static string Bits(string? library)
    {
        using var cluster = MpiCluster.Initialize(library);
        var (isRight, all) = (true, new List<double>());
        foreach (var length in Lengths)
        {
            var terms = Enumerable.Range(0, cluster.Size).Select(rank => Terms(rank, length)).ToList();
            double[] sums = [.. terms[cluster.Rank]];
            cluster.Sum(sums);
            isRight &= sums.Select((sum, i) => Math.Abs(sum - terms.Sum(term => term[i]))).All(error => error < 1e-14);
            all.AddRange(sums);
        }
        return $"{isRight} {Ones<long>(cluster, 3)} {Convert.ToHexString(SHA256.HashData(MemoryMarshal.AsBytes(all.ToArray().AsSpan())))}";
    }

    private static double[] Terms(int rank, int length) => [.. Enumerable.Range(0, length).Select(i => Math.Sin(1 + i + 0.37 * rank))];

    private static string Ones<T>(MpiCluster cluster, int length)
        where T : INumber<T> =>
        Lifetimes.Outcome(() =>
        {
            var values = Enumerable.Repeat(T.One, length).ToArray();
            if (values is long[] longs)
                cluster.Sum(longs);
            if (values is double[] doubles)
                cluster.Sum(doubles);
            return string.Join(',', values.Distinct());
        });
}

/// <summary>A user's own transport that hands its sums on, as one that times them would.</summary>
internal sealed class Wrapper(IAllReduce inner) : IAllReduce
{
    public int Rank => inner.Rank;

    public int Size => inner.Size;

    public void Sum(Span<double> values) => inner.Sum(values);

    public void Sum(Span<long> values) => inner.Sum(values);
}
