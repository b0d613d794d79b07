using System.Runtime.InteropServices;
using System.Text;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Clusters;

/// <summary>
/// One fit's conversation with the other ranks. Every exchange opens with a roll call of fixed size, in which each rank says
/// what it is about to do. A rank that has failed answers the next roll call with that, so nobody is left waiting for it.
/// </summary>
internal sealed class Cluster(IAllReduce ranks)
{
    private bool _over;

    private enum Intent
    {
        Sum = 1,
        Share,
        Finish,
        Fail,
        Cancel,
        Leave,
    }

    public int Rank => ranks.Rank;

    public int Size => ranks.Size;

    public int Rounds { get; private set; }

    public long Bytes { get; private set; }

    /// <summary>Waits until every rank is leaving, and fails any fit that the others start meanwhile.</summary>
    public static void Leave(IAllReduce ranks)
    {
        while (
            new Cluster(ranks)
                .Announce(Intent.Leave, "it is shutting down, so it will not take part in this fit.")
                .Any(entry => entry.Intent != Intent.Leave)
        ) { }
    }

    public void Sum(Span<double> values)
    {
        Proceed(Intent.Sum, values.Length);
        Count(values.Length);
        ranks.Sum(values);
    }

    /// <summary>Every rank's bytes, by rank.</summary>
    public byte[][] Share(ReadOnlySpan<byte> mine) => Collect(Proceed(Intent.Share, mine.Length), mine);

    /// <summary>Every rank's length, by rank. A call of <see cref="Sum(Span{long})"/> may follow, if all ranks decide alike.</summary>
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

    private (Intent Intent, long Length)[] Proceed(Intent intent, long length)
    {
        var roll = CallRoll(intent, length);
        var stopped = Array.FindIndex(roll, entry => entry.Intent >= Intent.Fail);
        if (stopped < 0 && roll.All(entry => entry.Intent == intent && (intent != Intent.Sum || entry.Length == length)))
            return roll;

        _over = true;
        if (stopped < 0)
            throw new InvalidOperationException(
                "The ranks are out of step. Every rank must call Fit with the same trainers in the same order, one fit at a time."
            );
        var reason = Encoding.UTF8.GetString(CollectReasons(roll, [])[stopped]);
        throw roll[stopped].Intent == Intent.Cancel
            ? new OperationCanceledException($"The fit was cancelled on rank {stopped}.")
            : new InvalidOperationException($"The fit failed on rank {stopped}: {reason}");
    }

    private (Intent Intent, long Length)[] Announce(Intent intent, string reason)
    {
        var text = Encoding.UTF8.GetBytes(reason);
        var roll = CallRoll(intent, text.Length);
        CollectReasons(roll, text);
        return roll;
    }

    private byte[][] CollectReasons((Intent Intent, long Length)[] roll, ReadOnlySpan<byte> mine) =>
        Collect(Array.ConvertAll(roll, entry => entry.Intent >= Intent.Fail ? entry : (entry.Intent, 0)), mine);

    private (Intent Intent, long Length)[] CallRoll(Intent intent, long length)
    {
        var words = new long[Size];
        words[Rank] = length << 8 | (long)intent;
        Sum(words.AsSpan());
        return Array.ConvertAll(words, word => ((Intent)(word & 0xFF), word >> 8));
    }

    /// <summary>An all-gather as a sum: each rank fills its own stretch of a buffer that is zero elsewhere.</summary>
    private byte[][] Collect((Intent Intent, long Length)[] roll, ReadOnlySpan<byte> mine)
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
        Count(words.Length);
        ranks.Sum(words);
    }

    private void Count(int words)
    {
        Rounds++;
        Bytes += 8L * words;
    }
}
