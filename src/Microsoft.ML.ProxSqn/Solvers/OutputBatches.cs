using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>
/// Solves the outputs of a vector label a batch at a time. Unless the penalty ties them together they are separate problems on the
/// same rows, whose objectives, gaps and held-out losses add up. Only one batch at a time holds a gradient over all columns, which for
/// hundreds of tags on text would be gigabytes.
/// </summary>
/// <param name="problem">The problem of all outputs.</param>
/// <param name="batches">See <see cref="Of"/>.</param>
/// <param name="settings">How each is solved.</param>
/// <param name="seed">Decides their samples.</param>
internal sealed class OutputBatches(Problem problem, Problem[] batches, StepSettings settings, ulong seed) : IPathSolver
{
    /// <summary>For each column and output, a solve holds up to about four doubles: gradients, their lanes and a proof's.</summary>
    private const int BytesPerWeight = 32;

    /// <summary>Where passes are cheap, a larger batch saves no time.</summary>
    private const long LargestBatch = 64 << 20;

    private readonly PathSolver?[] _solvers = new PathSolver?[batches.Length];
    private (LinearModel Model, Penalty Penalty)? _start;

    public Problem Problem => problem;

    public bool IsTrivial => Started.All(solver => solver.IsTrivial);

    public RowSource? Pool => null;

    public HeldOutLoss? HeldOut => Sum([.. Started.Select(solver => solver.HeldOut)]);

    public HeldOutLoss? NullHeldOut => Sum([.. Started.Select(solver => solver.NullHeldOut)]);

    public double Dispersion => Started.Where(solver => !solver.IsTrivial).Select(solver => solver.Dispersion).DefaultIfEmpty().Average();

    public double TypicalSlope => Started.Max(solver => solver.TypicalSlope);

    private IEnumerable<PathSolver> Started => _solvers[^1] is null ? Each(solver => solver) : _solvers.OfType<PathSolver>();

    /// <summary>The loss of the smallest batch, for which memory must be set aside.</summary>
    public static Loss Least(Loss loss) => loss is OutputsLoss outputs ? outputs.Slice(0, Math.Min(loss.Outputs, Simd.Width)) : loss;

    /// <summary>A problem's batches, or null if it is to be solved whole.</summary>
    public static Problem[]? Of(Problem problem)
    {
        if (
            problem is not { Loss: OutputsLoss loss, Training: null }
            || problem.Kind.Blocks is { } tied && tied.For(problem.Layout) is null
        )
            return null;
        var room = Math.Min(problem.Resources.WorkingMemory / 2, problem.Source.Policy.HasRandomAccess ? LargestBatch : long.MaxValue);
        var most = Math.Max(1, room / (BytesPerWeight * (problem.Width + 1L) * Simd.Width)) * Simd.Width;
        if (most >= loss.Outputs)
            return null;
        var size = (int)most;
        return
        [
            .. Enumerable
                .Range(0, (loss.Outputs + size - 1) / size)
                .Select(batch => loss.Slice(batch * size, Math.Min(size, loss.Outputs - batch * size)))
                .Select(part => problem.WithOutputs(part, problem.Kind.Blocks?.For(new(part.Outputs, part.Stride)))),
        ];
    }

    public double LargestL1(double l2) => Each(solver => solver.LargestL1(l2)).Max();

    public double LargestL2() => Each(solver => solver.IsTrivial ? 0 : solver.LargestL2()).Max();

    public double LargestL1Above(double factor, double l2) => Each(solver => solver.LargestL1Above(factor, l2)).Max();

    public UnpenalizedGain GainUnder(Penalty remaining)
    {
        var gains = Each(solver => solver.IsTrivial ? new(0, IsJoint: true) : solver.GainUnder(PartOf(remaining, solver.Problem)));
        return new(gains.Sum(gain => gain.Gain), Array.TrueForAll(gains, gain => gain.IsJoint));
    }

    public void StartFrom(LinearModel model, Penalty penalty) => _start = (model, penalty);

    public Solution Solve(Penalty penalty, Goal goal, Action<StageRecord>? observe = null)
    {
        var parts = Each(solver =>
        {
            if (_start is var (model, given))
                solver.StartFrom(PartOf(model, solver.Problem), PartOf(given, solver.Problem));
            return solver.Solve(PartOf(penalty, solver.Problem), goal);
        });
        _start = null;
        var model = new LinearModel(
            [
                .. parts.SelectMany(
                    (part, b) => part.Model.Weights.Select(weight => weight with { Output = FirstOf(batches[b]) + weight.Output })
                ),
            ],
            [.. parts.SelectMany(part => part.Model.Biases)]
        );
        var history = History(parts, penalty);
        history.ForEach(stage => observe?.Invoke(stage));
        return new Solution(model, penalty, parts.Max(part => part.Termination), history)
        {
            Runaway = [.. parts.SelectMany(part => part.Runaway).Distinct()],
            Objective = parts.Sum(part => part.Objective),
            Loss = parts.Sum(part => part.Loss),
            NullObjective = parts.Sum(part => part.NullObjective),
            NullLoss = parts.Sum(part => part.NullLoss),
            Start = (parts.Sum(part => part.Start.Objective), parts[0].Start.Rows),
            Gap = ShareOfAll(parts, b => parts[b].Gap),
            MeanCurvature = parts.Sum(part => part.MeanCurvature),
            Curvature = parts.MaxBy(part => part.Model.Weights.Length)!.Curvature,
            Proving = new TimeSpan(parts.Sum(part => part.Proving.Ticks)),
        };
    }

    public void Dispose() => Array.ForEach(_solvers, solver => solver?.Dispose());

    private static int FirstOf(Problem batch) => ((OutputsLoss)batch.Loss).First;

    private static HeldOutLoss? Sum(HeldOutLoss?[] parts) =>
        parts.Aggregate(
            (sum, part) =>
                sum is null
                    ? null
                    : new HeldOutLoss(sum.Weights, Vectors.Sum(sum.Losses, part!.Losses))
                    {
                        Ordinary = sum.Ordinary + part.Ordinary,
                        VarianceInflation = Math.Max(sum.VarianceInflation, part.VarianceInflation),
                    }
        );

    /// <summary>Shares of each batch's null objective, as one share of the whole's. It is null if any is.</summary>
    private static double? ShareOfAll(Solution[] parts, Func<int, double?> shareOf) =>
        Enumerable.Range(0, parts.Length).Aggregate((double?)0, (sum, b) => sum + shareOf(b) * parts[b].NullObjective)
        / Math.Max(parts.Sum(part => part.NullObjective), double.Epsilon);

    /// <summary>The stages as if the batches had taken them side by side.</summary>
    private static List<StageRecord> History(Solution[] parts, Penalty penalty)
    {
        var (history, rows) = (new List<StageRecord>(), parts[0].Start.Rows);
        for (var stage = 0; stage < parts.Max(part => part.History.Count); stage++)
        {
            var records = Array.ConvertAll(
                parts,
                part =>
                    part.History.ElementAtOrDefault(stage)
                    ?? new(0, penalty, part.Objective, part.Gap, part.Gap ?? 0, 0, part.Model.Weights.Length)
            );
            rows += parts
                .Where(part => stage < part.History.Count)
                .Sum(part => part.History[stage].Rows - (stage == 0 ? part.Start.Rows : part.History[stage - 1].Rows));
            history.Add(
                new(
                    stage + 1,
                    penalty,
                    records.Sum(record => record.Objective),
                    ShareOfAll(parts, b => records[b].Gap),
                    ShareOfAll(parts, b => records[b].EstimatedError)!.Value,
                    rows,
                    records.Sum(record => record.NonZeros)
                )
            );
        }
        return history;
    }

    private static LinearModel PartOf(LinearModel model, Problem batch)
    {
        var (first, end) = (FirstOf(batch), FirstOf(batch) + batch.Loss.Outputs);
        return new(
            [
                .. model
                    .Weights.Where(weight => weight.Output >= first && weight.Output < end)
                    .Select(weight => weight with { Output = weight.Output - first }),
            ],
            model.Biases[first..end]
        );
    }

    private Penalty PartOf(Penalty penalty, Problem batch) =>
        penalty with
        {
            Columns = batch.Penalties,
            Support = penalty
                .Support?.Select(problem.Layout.Split)
                .Where(weight => (uint)(weight.Output - FirstOf(batch)) < batch.Loss.Outputs)
                .Select(weight => batch.Layout.Coordinate(weight.Column, weight.Output - FirstOf(batch)))
                .ToHashSet(),
        };

    private T[] Each<T>(Func<PathSolver, T> work)
    {
        var results = new T[batches.Length];
        for (var b = 0; b < batches.Length; b++)
        {
            _solvers[b]?.Resume();
            var solver = _solvers[b] ??= new PathSolver(batches[b], settings, SplitMix.At(seed, -1 - b));
            results[b] = work(solver);
            solver.Suspend();
        }
        return results;
    }
}
