using System.Numerics;
using System.Runtime.InteropServices;
using System.Text;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Clusters;

/// <summary>
/// One fit's conversation with the other ranks. Every exchange opens with a roll call of fixed size, in which each rank says
/// what it is about to do. A rank that has failed answers the next roll call with that, so nobody is left waiting for it.
/// Each also gives a checksum of the sum of doubles that it last got, as ranks that got other bits would go separate ways.
/// </summary>
internal sealed class Cluster(IAllReduce ranks)
{
    /// <summary>The sum that this thread has handed to a transport, while it runs.</summary>
    [ThreadStatic]
    private static (Type Item, int Length)? _underWay;

    private bool _over;
    private uint _checksum;

    private enum Intent
    {
        Sum = 1,
        Share,
        Finish,
        Fail,
        Cancel,
        Leave,
        UsersDoubles,
        UsersLongs,
    }

    public int Rank => ranks.Rank;

    public int Size => ranks.Size;

    public int Rounds { get; private set; }

    public long Bytes { get; private set; }

    /// <summary>Waits until every rank is leaving, and fails any fit or sum that the others start meanwhile.</summary>
    public static void Leave(IAllReduce ranks)
    {
        while (
            new Cluster(ranks)
                .Announce(Intent.Leave, "it is shutting down, so it takes part in no more fits or sums.")
                .Any(entry => entry.Intent != Intent.Leave)
        ) { }
    }

    /// <summary>
    /// Holds a roll call before a sum that the user asks of a transport, which would otherwise be paired with whatever the other ranks
    /// send next. A fit's sum needs none. It is known by its thread and shape, as it may come through the user's own wrapper.
    /// </summary>
    public static void BeforeSum<T>(IAllReduce ranks, int length)
    {
        if (_underWay != (typeof(T), length))
            new Cluster(ranks).Proceed(typeof(T) == typeof(double) ? Intent.UsersDoubles : Intent.UsersLongs, length);
    }

    public void Sum(Span<double> values)
    {
        Proceed(Intent.Sum, values.Length);
        using (Begin<double>(values.Length))
            ranks.Sum(values);
        _checksum = Checksum(values);
    }

    /// <summary>Every rank's bytes, by rank.</summary>
    public byte[][] Share(ReadOnlySpan<byte> mine) => Collect(Proceed(Intent.Share, mine.Length), mine);

    /// <summary>
    /// Every rank's length or other count, by rank, in one round. A call of <see cref="Sum(Span{long})"/> may follow, if all ranks
    /// decide alike.
    /// </summary>
    public long[] ShareLengths(long length) => Array.ConvertAll(Proceed(Intent.Share, length), entry => entry.Length);

    /// <summary>Ends a fit that went well here, or throws if it did not elsewhere.</summary>
    public void Finish()
    {
        Proceed(Intent.Finish, 0);
        _over = true;
    }

    /// <summary>Tells the other ranks why this one stops, unless it stops because of them.</summary>
    public void Fail(Exception error)
    {
        if (!_over)
            Announce(error is OperationCanceledException ? Intent.Cancel : Intent.Fail, error.Message);
        _over = true;
    }

    [MethodImpl(Jit.Hot)]
    private static uint Checksum(ReadOnlySpan<double> values)
    {
        var checksum = 0u;
        foreach (var bits in MemoryMarshal.Cast<double, ulong>(values))
            checksum = BitOperations.Crc32C(checksum, bits);
        return checksum;
    }

    private Entry[] Proceed(Intent intent, long length)
    {
        var roll = CallRoll(intent, length);
        var stopped = Array.FindIndex(roll, entry => entry.HasStopped);
        var mine = roll[Rank];
        if (stopped < 0 && roll.All(entry => (intent == Intent.Share ? entry with { Length = length } : entry) == mine))
            return roll;

        _over = true;
        if (stopped < 0)
            throw new InvalidOperationException(WhyOutOfStep(roll));
        var reason = Encoding.UTF8.GetString(CollectReasons(roll, [])[stopped]);
        throw roll[stopped].Intent == Intent.Cancel
            ? new OperationCanceledException($"The fit was cancelled on rank {stopped}.")
            : new InvalidOperationException($"The {(mine.IsUsers ? "sum" : "fit")} failed on rank {stopped}: {reason}");
    }

    private static string WhyOutOfStep(Entry[] roll)
    {
        if (roll.Any(entry => entry.IsUsers))
            return "The ranks are out of step. Every rank must call Sum at the same point, with as many values of the same type.";
        var other = Array.FindIndex(roll, entry => entry.Checksum != roll[0].Checksum);
        return other < 0
            ? "The ranks are out of step. Every rank must call Fit with the same trainers in the same order, one fit at a time."
            : $"The Cluster's Sum(Span<double>) gave rank 0 and rank {other} different sums, so they cannot stay in step. It must leave "
                + "the very same bits on every rank: add the terms on one rank, and send that result to the others.";
    }

    private Entry[] Announce(Intent intent, string reason)
    {
        var text = Encoding.UTF8.GetBytes(reason);
        var roll = CallRoll(intent, text.Length);
        CollectReasons(roll, text);
        return roll;
    }

    private byte[][] CollectReasons(Entry[] roll, ReadOnlySpan<byte> mine) =>
        Collect(Array.ConvertAll(roll, entry => entry.HasStopped ? entry : entry with { Length = 0 }), mine);

    private Entry[] CallRoll(Intent intent, long length)
    {
        var words = new long[2 * Size];
        (words[Rank], words[Size + Rank]) = (length << 8 | (long)intent, _checksum);
        Sum(words.AsSpan());
        return [.. words.Take(Size).Select((word, rank) => new Entry((Intent)(word & 0xFF), word >> 8, words[Size + rank]))];
    }

    /// <summary>An all-gather as a sum: each rank fills its own stretch of a buffer that is zero elsewhere.</summary>
    private byte[][] Collect(Entry[] roll, ReadOnlySpan<byte> mine)
    {
        var starts = new int[Size + 1];
        for (var rank = 0; rank < Size; rank++)
            starts[rank + 1] = checked(starts[rank] + Simd.RoundUp((int)roll[rank].Length));
        var all = new byte[starts[Size]];
        mine.CopyTo(all.AsSpan(starts[Rank]));
        Sum(MemoryMarshal.Cast<byte, long>(all.AsSpan()));
        return [.. roll.Select((entry, rank) => all.AsSpan(starts[rank], (int)entry.Length).ToArray())];
    }

    /// <summary>A sum without a roll call of its own.</summary>
    public void Sum(Span<long> words)
    {
        if (words.IsEmpty)
            return;
        using (Begin<long>(words.Length))
            ranks.Sum(words);
    }

    private Exchange Begin<T>(int words)
    {
        Rounds++;
        Bytes += 8L * words;
        var exchange = new Exchange(_underWay);
        _underWay = (typeof(T), words);
        return exchange;
    }

    /// <summary>Exchanges nest, where a transport holds a roll call of its own.</summary>
    private readonly struct Exchange((Type, int)? outer) : IDisposable
    {
        public void Dispose() => _underWay = outer;
    }

    /// <summary>One rank's answer to a roll call.</summary>
    private readonly record struct Entry(Intent Intent, long Length, long Checksum)
    {
        public bool HasStopped => Intent is Intent.Fail or Intent.Cancel or Intent.Leave;

        public bool IsUsers => Intent is Intent.UsersDoubles or Intent.UsersLongs;
    }
}
