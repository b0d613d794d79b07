using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Solves one problem for one penalty after another. It starts at the null model, and each solve starts from the last one's
/// snapshot, samples and curvature.
/// </summary>
internal sealed class PathSolver : IDisposable
{
    /// <summary>Ridge paths start where the penalty is this many times the loss's pull, so that their first model is all but empty.</summary>
    private const double RidgeDominance = 100;

    /// <summary>A warm start may well be the answer. A sample this many times the usual makes its proof tighter than the one that ended its fit.</summary>
    private const double WarmOversampling = 3;

    /// <summary>The null model and the unpenalized features are solved to rounding, as λmax and every gap are measured from them.</summary>
    private static readonly Goal Preliminary = new(1e-14, 200, IsProved: false) { Smoothing = 1e-7 };

    /// <summary>Weights are off by the root of the objective's error, so this settles those down to about 1e-6.</summary>
    private static readonly Goal ForSupport = new(1e-12, 20, IsProved: false);

    /// <summary>The same for a loss with a corner, whose error only a gap can tell, and no gap can show to be much less.</summary>
    private static readonly Goal ForSupportAtCorners = new(1e-9, 200, IsProved: true);

    private readonly SampleStore _samples;
    private readonly HessianSchedule _schedule;
    private readonly ICurvature _curvature;
    private readonly double _nullLoss,
        _typicalSlope;
    private readonly WorkingSet _nullSet;
    private readonly double[] _nullPoint;
    private readonly ulong _seed;
    private readonly bool _isFirstOrder;
    private readonly Continuation? _continuation;
    private TiedLabels? _ties;
    private Snapshot _snapshot;

    public PathSolver(Problem problem, StepSettings settings, ulong seed)
    {
        problem = problem.ForOneSolver();
        (Problem, _seed, _samples) = (problem, seed, new SampleStore(problem, SplitMix.At(seed, 0)));

        // A first-order method uses the Hessian only for its rare proofs, and its slow last digits call for the tightest of those.
        _isFirstOrder = CurvatureChoice.Resolve(settings) is CurvatureKind.None or CurvatureKind.RankOne;
        _schedule = new HessianSchedule(
            problem,
            _samples,
            _isFirstOrder || (problem.Loss is ISmoothedLoss && settings.HessianBatchSize is null)
                ? problem.Source.Totals.Rows
                : settings.HessianBatchSize,
            _isFirstOrder ? CurvatureKind.Auto : settings.Kind
        );
        _curvature = CurvatureChoice.Create(problem, settings, _samples, _schedule, SplitMix.At(seed, 1));

        if (problem.Loss is ISmoothedLoss smoothed)
            (smoothed.Width, _continuation) = (
                problem.Loss.Spread(problem.Statistics, problem.Kind.FitBias),
                new Continuation(smoothed, _samples, _schedule)
            );

        var atRest = Penalty.Holding(problem.Penalties, Movable.None);
        _nullSet = WorkingSetChoice.For(problem, atRest, []);
        _nullPoint = new double[_nullSet.Count];
        for (var i = 0; i < _nullPoint.Length; i++)
        {
            _nullPoint[i] = _nullSet
                .Regularizer.Terms[i]
                .Clamp(_nullSet.IsBias(i) ? problem.Loss.BestBias(problem.Statistics, _nullSet.Outputs[i]) : 0);
        }
        _curvature.RequestFirstSamples(null);
        _samples.Adopt(_snapshot = Snapshot.Take(_nullSet, _nullPoint, _samples.NewSampler()));

        // A control variate is a constant and a slope from far away, so it may leave a pool's null loss at any level.
        var negligible = problem.Training is not null
            ? double.NegativeInfinity
            : problem.Loss.Negligible(problem.Statistics, problem.Kind.FitBias);
        if (RealLoss > negligible)
            SolveByNewton(atRest, Preliminary);
        (_nullLoss, NullHeldOut, IsTrivial) = (RealLoss, _snapshot.HeldOut, RealLoss <= negligible);
        _typicalSlope = problem.Loss.TypicalSlope(_nullLoss, _snapshot.MeanCurvature);
    }

    public Problem Problem { get; }

    /// <summary>
    /// Whether the null model leaves nothing to explain, as with a constant label or a single class. It is then the answer.
    /// </summary>
    public bool IsTrivial { get; }

    /// <inheritdoc cref="SampleStore.Pool"/>
    public RowSource? Pool => _isFirstOrder || _continuation is not null ? null : _samples.Pool;

    /// <summary>The loss on the held-out rows at the last solution.</summary>
    public HeldOutLoss? HeldOut => _snapshot.HeldOut;

    /// <summary>The null model's loss on the held-out rows.</summary>
    public HeldOutLoss? NullHeldOut { get; }

    /// <inheritdoc cref="Snapshot.Dispersion"/>
    public double Dispersion => _snapshot.Dispersion;

    /// <summary>About the size of a row's slope under the null model.</summary>
    public double TypicalSlope => _typicalSlope;

    private double RealLoss => _snapshot.Loss + _snapshot.Smoothing;

    /// <summary>That of a smoothed loss says more about its width than about the problem.</summary>
    private double MeanCurvature => _continuation is null ? _snapshot.MeanCurvature : 1 / _nullLoss;

    /// <summary>λmax. Unpenalized features are fitted first. It must be asked for before any solve.</summary>
    public double LargestL1(double l2)
    {
        if (IsTrivial)
            return 0;
        if (_ties is not null)
            return _ties.LargestL1;
        var holding = Penalty.Holding(Problem.Penalties, Movable.Unpenalized);
        if (Problem.Penalties.Unpenalized > 0)
            SolveByNewton(holding, Preliminary);
        var largest = Screening.LargestPressure(Problem, new Penalty(Problem.Penalties, 1, l2), _snapshot.Sums.Span);
        if (largest is 0 or double.PositiveInfinity || Problem.Loss is not ISmoothedLoss loss || !TiedLabels.ArePresent(_snapshot, loss))
            return largest;

        (_ties = new TiedLabels(_snapshot)).Search(largest, penalty => SolveByNewton(penalty, TiedLabels.Goal));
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
        var units = Problem.Penalties.Units;
        var smallestUnit = units.Where((_, column) => !Problem.Penalties.IsConstant(column)).DefaultIfEmpty(1).Min();
        var curvature = MeanCurvature / Problem.Loss.Outputs / (smallestUnit * smallestUnit);
        return RidgeDominance * Math.Max(Screening.SquaredSlopes(Problem, _snapshot.Sums.Span, units) / _nullLoss, curvature);
    }

    /// <summary>λmax of the features with a larger penalty factor than this. It follows <see cref="LargestL1"/>.</summary>
    public double LargestL1Above(double factor, double l2) =>
        Screening.LargestPressure(Problem, new Penalty(Problem.Penalties, 1, l2), _snapshot.Sums.Span, factor);

    /// <summary>What the last solution could still gain if the penalty fell to <paramref name="remaining"/>.</summary>
    public UnpenalizedGain GainUnder(Penalty remaining) => UnpenalizedGain.At(_snapshot, remaining, _samples, _schedule);

    /// <summary>Has the next solve start from the model, unless the penalty allows the present point and rates that better.</summary>
    public void StartFrom(LinearModel model, Penalty penalty)
    {
        if (IsTrivial)
            return;
        var set = WorkingSetChoice.For(Problem, penalty, model.Weights);
        _snapshot.Apply(penalty);
        _curvature.RequestFirstSamples(set, WarmOversampling);
        var start = Snapshot.Take(set, set.FromModel(model), _samples.NewSampler());
        if (penalty.Support is not null || start.RealObjective < _snapshot.RealObjective)
            (_snapshot, start) = (start, _snapshot);
        start.Dispose();
        _samples.Adopt(_snapshot);
    }

    public Solution Solve(Penalty penalty, Goal goal, Action<StageRecord>? observe = null)
    {
        _nullSet.Penalty = penalty;
        var nullObjective = _nullLoss + _nullSet.Regularizer.Value(_nullPoint);
        var criterion = new ConvergenceCriterion(
            goal,
            nullObjective,
            new Certificate(penalty, Problem.Loss, _schedule, _typicalSlope),
            _schedule,
            observe
        );
        _snapshot.Apply(penalty);
        var start = (_snapshot.RealObjective, Problem.Work.AllRows);
        if (!IsTrivial)
            Run(_curvature, criterion);

        if (!IsTrivial && goal.IsProved)
            SettleZeros(penalty, goal, criterion);
        return new Solution(_snapshot.Set.ToModel(_snapshot.Point), penalty, criterion.Termination, criterion.History)
        {
            Objective = _snapshot.RealObjective,
            Loss = RealLoss,
            NullObjective = nullObjective,
            NullLoss = _nullLoss,
            Start = start,
            Gap = IsTrivial ? 0 : criterion.Gap(_snapshot),
            MeanCurvature = MeanCurvature,
            Curvature = _curvature.Kind,
        };
    }

    public void Dispose()
    {
        _snapshot.Dispose();
        _curvature.Dispose();
        _schedule.Dispose();
        _samples.Dispose();
    }

    /// <summary>
    /// Newton steps, whatever the curvature is otherwise: for the few coordinates that come before any penalty, and for a last step.
    /// </summary>
    private Snapshot SolveByNewton(Penalty penalty, Goal goal, bool widens = true)
    {
        using var newton = NewNewton();
        _snapshot.Apply(penalty);
        Run(
            newton,
            new ConvergenceCriterion(
                goal,
                _snapshot.Loss,
                new Certificate(penalty, Problem.Loss, _schedule, _typicalSlope),
                _schedule,
                null
            ),
            widens
        );
        return _snapshot;
    }

    /// <summary>Puts in the zeros that a proof of the objective leaves open, and that an average of noisy steps lacks. The proof stands.</summary>
    private void SettleZeros(Penalty penalty, Goal goal, ConvergenceCriterion criterion)
    {
        if (criterion.Termination != Termination.Converged)
            return;
        var (set, point) = (_snapshot.Set, _snapshot.Point);
        if (goal.SettlesSupport && penalty.Selects)
            SolveByNewton(penalty, _continuation is null ? ForSupport : ForSupportAtCorners, widens: false);
        else if (_isFirstOrder && _continuation is null && criterion.History.Count > 0)
            SolveByNewton(penalty, new Goal(0, 1, IsProved: false));
        if (_continuation is null)
            return;

        // Steps lower the smoothed objective, but not always the real one.
        if (criterion.Gap(_snapshot) > goal.Tolerance)
            KeepIfProved(Snapshot.Take(set, point));
        if (penalty.L1 >= _ties?.LargestL1 && penalty.Support is null)
            KeepIfProved(_ties.Empty(penalty));
        if (criterion.Gap(_snapshot) is not null)
            KeepIfProved(_continuation.WithoutDust(_snapshot));

        void KeepIfProved(Snapshot? trial)
        {
            if (trial is not null && !(criterion.Gap(trial) > goal.Tolerance))
                (_snapshot, trial) = (trial, _snapshot);
            trial?.Dispose();
        }
    }

    /// <summary>Whether nothing but the biases is in the model, and nothing wants to enter.</summary>
    private bool IsEmptyOptimum() =>
        _snapshot.Set.Count == _nullSet.Count && _snapshot.Set.NonZeros(_snapshot.Point) == 0 && _snapshot.Violations.Outside == 0;

    private SampledHessianCurvature NewNewton() => new(Problem, new StepSettings(StepsPerStage: 1), _samples, _schedule, _seed);

    /// <summary>Runs the stage loop, for a smoothed loss once for each width. Newton steps take over from first-order ones after the first, or once those stall.</summary>
    private void Run(ICurvature curvature, ConvergenceCriterion criterion, bool widens = true)
    {
        if (_continuation is not null && widens && !IsEmptyOptimum())
            _snapshot = _continuation.Widen(_snapshot);
        _snapshot = StageLoop.Run(_snapshot, curvature, _samples, criterion);

        using var newton = curvature.Kind == CurvatureKind.SampledHessian ? null : NewNewton();
        if (newton is not null && _isFirstOrder && criterion.Termination == Termination.Stalled)
        {
            criterion.Restart();
            _snapshot = StageLoop.Run(_snapshot, newton, _samples, criterion);
        }
        while (criterion.Termination == Termination.TooSmooth)
        {
            criterion.Restart();
            _snapshot = StageLoop.Run(_continuation!.Narrow(_snapshot), newton ?? curvature, _samples, criterion);
        }
    }
}
