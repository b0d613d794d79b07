using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Ways to start, share and end MPI. Each tells what happened.</summary>
internal static class Lifetimes
{
    private const int ThreadSingle = 0,
        ThreadMultiple = 3;

    public static string Start(string? library) =>
        Outcome(() =>
        {
            using var cluster = MpiCluster.Initialize(library);
            return Count(cluster);
        });

    /// <summary>Two clusters in turn, within an MPI that goes on working after them.</summary>
    public static string Join(string library)
    {
        var other = new OtherCode(library);
        other.Initialize(ThreadSingle);
        var counts = $"{Start(null)} {Start(null)}";
        other.Barrier();
        other.Shutdown();
        return counts;
    }

    public static string JoinAndChangeThreads(string library, bool isAllowed)
    {
        var other = new OtherCode(library);
        other.Initialize(isAllowed ? ThreadMultiple : ThreadSingle);
        string outcome;
        using (var cluster = MpiCluster.Initialize())
            outcome = OnAnotherThread(() => Count(cluster));
        other.Shutdown();
        return outcome;
    }

    public static string EndEarly(string library)
    {
        var other = new OtherCode(library);
        other.Initialize(ThreadSingle);
        using var cluster = MpiCluster.Initialize();
        other.Shutdown();
        return Outcome(() => Count(cluster));
    }

    public static string DisposeOnAnotherThread(string library)
    {
        var (cluster, other) = (MpiCluster.Initialize(), new OtherCode(library));
        other.WatchFinalize();
        var count = OnAnotherThread(() =>
        {
            using (cluster)
                return Count(cluster);
        });
        return $"{count} {other.IsFinalized} {other.WasFinalizedOnMainThread} {Start(null)}";
    }

    private static string Count(MpiCluster cluster)
    {
        Span<long> ranks = [1];
        cluster.Sum(ranks);
        return $"{ranks[0]}";
    }

    private static string OnAnotherThread(Func<string> work)
    {
        var outcome = "";
        var thread = new Thread(() => outcome = Outcome(work));
        thread.Start();
        thread.Join();
        return outcome;
    }

    public static string Outcome(Func<string> work)
    {
        try
        {
            return work();
        }
        catch (InvalidOperationException error)
        {
            return error.Message;
        }
    }
}
