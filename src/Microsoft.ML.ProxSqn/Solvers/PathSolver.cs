using Microsoft.ML.Trainers.ProxSqn.Certificates;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reweighting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>
/// Solves one problem for one penalty after another. It starts at the null model, and each solve starts from the last one's
/// snapshot, samples and curvature.
/// </summary>
internal sealed class PathSolver : IDisposable
{
    /// <summary>Ridge paths start where l2 outweighs the loss this many times, so that their first model is all but empty.</summary>
    private const double RidgeDominance = 100;

    /// <summary>A warm start may well be the answer. A sample this many times the usual makes its proof tighter than the one that ended its fit.</summary>
    private const double WarmOversampling = 3;

    /// <summary>The null model and the unpenalized features are solved to rounding, as λmax and every gap are measured from them.</summary>
    private static readonly Goal Preliminary = new(1e-14, 200, IsProved: false) { Smoothing = 1e-7 };

    private readonly SolverChoice _solvers;
    private readonly (WorkingSet Set, double[] Point, double Loss) _null;
    private readonly (double Slope, double Curvature) _typical;
    private TiedLabels? _ties;
    private Snapshot _snapshot;

    public PathSolver(Problem problem, StepSettings settings, ulong seed)
    {
        _solvers = new SolverChoice(problem, settings, seed);
        var set = WorkingSetChoice.For(_solvers.Problem, Penalty.Holding(problem.Penalties, Movable.None), []);
        var point = new double[set.Count];
        for (var i = 0; i < point.Length; i++)
            point[i] = set.Regularizer.Terms[i].Clamp(set.IsBias(i) ? problem.Loss.BestBias(problem.Statistics, set.Outputs[i]) : 0);
        _snapshot = Samples.Adopt(_solvers.Start(set, point, oversampling: 1));

        // A control variate is a constant and a slope from far away, so it may leave a pool's null loss at any level.
        var negligible = problem.Training is not null
            ? double.NegativeInfinity
            : problem.Loss.Negligible(problem.Statistics, problem.Kind.FitBias);
        if (RealLoss > negligible)
            SolvePreliminary(set.Penalty, Preliminary);
        (_null, NullHeldOut, IsTrivial) = ((set, point, RealLoss), _snapshot.HeldOut, RealLoss <= negligible);
        _typical = (problem.Loss.TypicalSlope(RealLoss, _snapshot.MeanCurvature), MeanCurvature);
    }

    public Problem Problem => _solvers.Problem;

    /// <summary>
    /// Whether the null model leaves nothing to explain, as with a constant label or a single class. It is then the answer.
    /// </summary>
    public bool IsTrivial { get; }

    /// <inheritdoc cref="SampleStore.Pool"/>
    public RowSource? Pool => _solvers.CanStartOnPool ? Samples.Pool : null;

    /// <summary>The loss on the held-out rows at the last solution.</summary>
    public HeldOutLoss? HeldOut => _snapshot.HeldOut;

    /// <summary>The null model's loss on the held-out rows.</summary>
    public HeldOutLoss? NullHeldOut { get; }

    /// <inheritdoc cref="Snapshot.Dispersion"/>
    public double Dispersion => _snapshot.Dispersion;

    /// <summary>About the size of a row's slope under the null model.</summary>
    public double TypicalSlope => _typical.Slope;

    private double RealLoss => _snapshot.Loss + _snapshot.Smoothing;

    private double MeanCurvature => Problem.Loss.TypicalCurvature(_null.Loss, _snapshot.MeanCurvature);

    private SampleStore Samples => _solvers.Schedule.Samples;

    /// <summary>λmax. Unpenalized features are fitted first. It must be asked for before any solve.</summary>
    public double LargestL1(double l2)
    {
        if (IsTrivial || _ties is not null)
            return _ties?.LargestL1 ?? 0;
        var holding = Penalty.Holding(Problem.Penalties, Movable.Unpenalized);
        if (Problem.Penalties.Unpenalized > 0)
            SolvePreliminary(holding, Preliminary);
        var largest = Screening.LargestDualNorm(Problem, new Penalty(Problem.Penalties, 1, l2), _snapshot.Sums.Span);
        if (largest is 0 or double.PositiveInfinity || !TiedLabels.ArePresent(_snapshot))
            return largest;

        (_ties = new TiedLabels(_snapshot, _solvers.Main)).Search(largest, penalty => SolvePreliminary(penalty, TiedLabels.Goal));
        _snapshot.Dispose();
        _snapshot = _ties.Empty(holding);
        return _ties.LargestL1;
    }

    /// <summary>
    /// An l2 at which ridge regression gains about a hundredth of the loss at most, and shrinks any one weight to a hundredth.
    /// It follows <see cref="LargestL1"/>.
    /// </summary>
    public double LargestL2()
    {
        var columns = Problem.Penalties;
        var smallestUnit = Enumerable
            .Range(0, columns.Count)
            .Where(column => !columns.IsConstant(column))
            .Select(columns.Unit)
            .DefaultIfEmpty(1)
            .Min();
        var curvature = MeanCurvature / Problem.Loss.Outputs / (smallestUnit * smallestUnit);
        return RidgeDominance * Math.Max(Screening.SquaredSlopes(Problem, _snapshot.Sums.Span, inUnits: true) / _null.Loss, curvature);
    }

    /// <summary>λmax of the features with a larger penalty factor than this. It follows <see cref="LargestL1"/>.</summary>
    public double LargestL1Above(double factor, double l2) =>
        Screening.LargestDualNorm(Problem, new Penalty(Problem.Penalties, 1, l2), _snapshot.Sums.Span, factor);

    /// <summary>What the last solution could still gain if the penalty fell to <paramref name="remaining"/>.</summary>
    public UnpenalizedGain GainUnder(Penalty remaining) => UnpenalizedGain.At(_snapshot, remaining, _solvers.Schedule);

    /// <summary>Has the next solve start from the model, unless the penalty allows the present point and rates that better.</summary>
    public void StartFrom(LinearModel model, Penalty penalty)
    {
        if (IsTrivial)
            return;
        var set = WorkingSetChoice.For(_snapshot.Set.Problem, penalty, model.Weights);
        var start = _solvers.Start(set, set.FromModel(model), WarmOversampling);
        if (penalty.Support is not null || Tangent.At(start, penalty).RealObjective < Tangent.At(_snapshot, penalty).RealObjective)
            (_snapshot, start) = (start, _snapshot);
        start.Dispose();
        Samples.Adopt(_snapshot);
    }

    public Solution Solve(Penalty penalty, Goal goal, Action<StageRecord>? observe = null)
    {
        var nullObjective = _null.Loss + Tangent.Value(_null.Set, _null.Point, penalty);
        var certificate =
            goal.IsProved && !Tangent.IsConcave(Problem, penalty)
                ? new Certificate(penalty, Problem.Loss, _solvers.Schedule, goal.Tolerance * nullObjective, _typical)
                : null;
        var (rule, log, start) = (new StoppingRule(goal, nullObjective, certificate), new StageLog(observe), _snapshot.Under(penalty));
        var before = (Tangent.At(start, penalty).RealObjective, Problem.Work.AllRows);
        var outcome = IsTrivial
            ? new Outcome(start, Termination.Converged, _solvers.Kind)
            : (_ties ?? _solvers.Main).Solve(start, rule, log);
        (_snapshot, var termination, var curvature) = outcome;
        return new Solution(_snapshot.Set.ToModel(_snapshot.Point), penalty, termination, log.History)
        {
            Objective = _snapshot.RealObjective,
            Loss = RealLoss,
            NullObjective = nullObjective,
            NullLoss = _null.Loss,
            Start = before,
            Gap = IsTrivial ? 0 : rule.Gap(_snapshot),
            MeanCurvature = MeanCurvature,
            Curvature = curvature,
            Runaway = outcome.Runaway ?? [],
            Proving = certificate?.Elapsed ?? default,
        };
    }

    public void Dispose()
    {
        _snapshot.Dispose();
        _solvers.Dispose();
    }

    private Snapshot SolvePreliminary(Penalty penalty, Goal goal) =>
        _snapshot = _solvers.Preliminary.Solve(_snapshot.Under(penalty), new StoppingRule(goal, _snapshot.Loss, null), new StageLog()).Last;
}
