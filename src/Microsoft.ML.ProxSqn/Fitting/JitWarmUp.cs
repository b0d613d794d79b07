using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.Survival;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// Compiling the solver takes some tenths of a second, while fitting a pipeline's transforms and reading keep only one core busy. So
/// before a process's first solve, another thread fits a few made-up rows and throws the result away. If the real solve begins
/// first, that thread goes on with <see cref="CompileAhead"/>.
/// </summary>
internal static class JitWarmUp
{
    /// <summary>Enough for a working set of each form of Hessian, and little enough to take no time once compiled.</summary>
    private const int Rows = 400,
        SparseWidth = 2000,
        DenseWidth = 8,
        Classes = 3;

    private const long MostBytes = 16 << 20;
    private static int _hasBegun;
    private static volatile bool _isSolving,
        _isOver;

    /// <summary>Starts it, unless it has run before. The user's own loss must not run where nobody would catch its exceptions.</summary>
    /// <param name="options">The checked options.</param>
    /// <param name="loss">The loss, or null for softmax.</param>
    public static void Begin(ProxSqnOptionsBase options, Loss? loss)
    {
        if (
            (options.NumberOfThreads ?? Environment.ProcessorCount) > 1
            && loss is not UserLoss
            && Interlocked.Exchange(ref _hasBegun, 1) == 0
        )
            new Thread(() => Run(loss ?? new SoftmaxLoss(Classes), OptionChecks.ToSettings(options, 0)))
            {
                IsBackground = true,
                Name = "ProxSqn warm-up",
            }.UnsafeStart();
    }

    /// <summary>Ends the made-up fits, which from here on would only wait for the same methods as the real one.</summary>
    public static void OnSolving() => _isSolving = true;

    /// <summary>Ends it for good, as a real fit has compiled what it needs.</summary>
    public static void End() => (_isSolving, _isOver) = (true, true);

    /// <summary>Fits made-up rows of this width, with the same kind of steps as the settings ask for.</summary>
    public static Solution Fit(Loss loss, FitSettings given, int width, Func<bool> isCanceled)
    {
        using var resources = new Resources(threads: 1, isCanceled: isCanceled) { WorkingMemory = MostBytes };
        var outcomes = loss is CoxLoss ? new Outcomes(resources.Arena) : null;
        var reader = new FoldReader(new MadeUpRows(resources.Arena, width, loss, outcomes), null, FoldBasis.Features, 0);
        var blocks = new MemoryBlocks(resources);
        reader.Read(blocks.Add);
        loss = (loss as CoxLoss)?.For(outcomes!) ?? loss;
        var source = new RowSource(resources, blocks, blocks.Totals, new ColumnMap(width));
        var folds = given.ChoosesPenalty ? reader.Divide(source, 2, loss.Domain) : null;
        var problem = new Problem(source, new ProblemKind(loss, FitBias: true, Standardize: true, FeatureLimits.None), new WorkCounter());

        // A sample of a quarter of the rows takes the same path as a sample of large data.
        var settings = new FitSettings(
            given.Steps with
            {
                HessianBatchSize = width == DenseWidth ? Rows / 4 : null,
            },
            new Goal(1e-6, 8, IsProved: true),
            0
        )
        {
            RelativeL1 = folds is null ? 0.05 : null,
        };
        using var fitter = new Fitter(problem, folds, settings, null, null);
        return fitter.Fit(null).Solution;
    }

    private static void Run(Loss loss, FitSettings settings)
    {
        try
        {
            if (TryFit(DenseWidth))
                TryFit(SparseWidth);
            else
                CompileAhead.Run(loss, () => _isOver);
        }
        catch (Exception)
        {
            // An exception here would end the process, and a real fit meets any true fault itself.
        }

        bool TryFit(int width)
        {
            try
            {
                Fit(loss, settings, width, () => _isSolving);
                return true;
            }
            catch (OperationCanceledException)
            {
                return false;
            }
        }
    }

    /// <summary>Rows whose first few columns are dense and whose others are rare, with a label that leans on the first.</summary>
    private sealed class MadeUpRows(Arena arena, int width, Loss loss, Outcomes? outcomes) : IBlockReader
    {
        private const int RarePerRow = 10;

        public int Width => width;

        public unsafe long Read(Action<RowBlock> sink)
        {
            using var buffer = new RowBuffer(arena, width, BlockParts.Folds | RowBlock.LabelsOf(loss.Labels.Width)) { HashesRows = true };
            var length = Math.Min(width, DenseWidth + RarePerRow);
            var values = stackalloc float[length];
            var indices = stackalloc int[length];
            for (var row = 0; row < Rows; row++)
            {
                for (int at = 0, spacing = (width - DenseWidth) / RarePerRow; at < length; at++)
                {
                    values[at] = (float)SplitMix.UniformAt((ulong)row, at);
                    indices[at] =
                        at < DenseWidth
                            ? at
                            : DenseWidth + (at - DenseWidth) * spacing + (int)(SplitMix.UniformAt((ulong)row, -at) * spacing);
                }
                var level = (int)((values[0] + SplitMix.UniformAt((ulong)row, length)) / 2 * Math.Max(2, loss.Outputs));
                outcomes?.Add(row % 50, level > 0, stratum: 0);
                var label = outcomes is null ? level + (loss.Domain == LabelDomain.Positive ? 1 : 0) : Outcomes.Label(row, level > 0);
                buffer.Add(values, indices, length, label, weight: 1, offset: 0);
                if (loss.Labels.Width > 1)
                    buffer.SetLabel([.. Enumerable.Range(level, loss.Labels.Width).Select(output => (double)output)]);
            }
            sink(buffer.Pack()!);
            return Rows;
        }
    }
}
