using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Solver;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Trainers;

/// <summary>
/// Compiling the solver takes over a tenth of a second, and reading keeps only one core busy. So during a process's first
/// long read, another thread fits a copy of one block and throws the result away, which compiles just the code that these rows need.
/// </summary>
internal sealed class JitWarmUp(IBlockReader reader, Loss loss, FitSettings settings) : IBlockReader
{
    /// <summary>A read that ends sooner leaves no time for it.</summary>
    private const int BlocksBefore = 3;

    private const long MostBytes = 16 << 20;
    private static int _hasBegun;

    private volatile bool _isOver;

    public int Width => reader.Width;

    public long Read(Action<RowBlock> sink)
    {
        var blocks = 0;
        try
        {
            return reader.Read(block =>
            {
                if (
                    ++blocks == BlocksBefore
                    && Width * Problem.BytesPerColumn(loss) <= MostBytes
                    && Interlocked.Exchange(ref _hasBegun, 1) == 0
                )
                {
                    ThreadPool.UnsafeQueueUserWorkItem(WarmUp, block.Bytes.ToArray(), preferLocal: false);
                }
                sink(block);
            });
        }
        finally
        {
            _isOver = true;
        }
    }

    private void WarmUp(byte[] block)
    {
        try
        {
            using var resources = new Resources(threads: 1, isCanceled: () => _isOver) { WorkingMemory = MostBytes };
            var blocks = new MemoryBlocks(resources);
            blocks.Add(RowBlock.CopyOf(block, resources.Arena));
            var source = new RowSource(resources, blocks, blocks.Totals, new ColumnMap(Width));
            var problem = new Problem(
                source,
                new ProblemKind(loss, FitBias: true, Standardize: true, FeatureLimits.None),
                new WorkCounter()
            );

            // A sample of a quarter of the rows takes the same path as a sample of large data.
            var steps = settings.Steps with
            {
                HessianBatchSize = (int)(source.Totals.Rows / 4) + 1,
            };
            using var fitter = new Fitter(
                problem,
                null,
                new FitSettings(steps, new Goal(1e-6, 2, IsProved: true), 0) { RelativeL1 = 0.1 },
                null,
                null
            );
            fitter.Fit(null);
        }
        catch (Exception)
        {
            // Mostly the real fit has begun. An exception on a pool thread would end the process, and the real fit meets any true fault itself.
        }
    }
}
