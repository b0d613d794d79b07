using System.Collections.Concurrent;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The thread that starts MPI and makes every call of it. MPI must end on the thread that started it, and may grant no other
/// thread any call, while the user's code changes threads at every <c>await</c>.
/// </summary>
internal sealed class MpiThread : IDisposable
{
    private readonly BlockingCollection<(Action Call, TaskCompletionSource Done)> _calls = [];
    private readonly Thread _thread;

    public MpiThread()
    {
        _thread = new Thread(Serve) { IsBackground = true, Name = "ProxSqn MPI" };
        _thread.Start();
    }

    /// <summary>Waits for the call, and throws what it throws.</summary>
    public void Run(Action call)
    {
        var done = new TaskCompletionSource();
        _calls.Add((call, done));
        done.Task.GetAwaiter().GetResult();
    }

    public void Dispose()
    {
        _calls.CompleteAdding();
        _thread.Join();
        _calls.Dispose();
    }

    private void Serve()
    {
        foreach (var (call, done) in _calls.GetConsumingEnumerable())
        {
            try
            {
                call();
                done.SetResult();
            }
            catch (Exception error)
            {
                done.SetException(error);
            }
        }
    }
}
