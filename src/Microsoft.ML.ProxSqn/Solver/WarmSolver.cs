using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Solves one problem for one penalty after another. It starts at the null model, and each solve starts from the last one's
/// snapshot, samples and curvature.
/// </summary>
internal sealed class WarmSolver : IDisposable
{
    private static readonly Goal Preliminary = new(1e-14, 200, IsProved: false);

    private readonly Sampler _sampler;
    private readonly ModelKeeper _keeper;
    private readonly ICurvature _curvature;
    private readonly double _nullLoss,
        _typicalSlope;
    private readonly WorkingSet _nullSet;
    private readonly double[] _nullPoint;
    private readonly ulong _seed;
    private readonly bool _isFirstOrder;
    private Snapshot _snapshot;

    public WarmSolver(Problem problem, StepSettings settings, ulong seed)
    {
        (Problem, _seed, _sampler) = (problem, seed, new Sampler(problem, SplitMix.At(seed, 0)));

        // A first-order method uses the Hessian only for its rare proofs, and its slow last digits call for the tightest of those.
        _isFirstOrder = CurvatureChoice.Resolve(settings) != CurvatureKind.SampledHessian;
        _keeper = new ModelKeeper(problem, _sampler, _isFirstOrder ? problem.Source.Totals.Rows : settings.HessianBatchSize);
        _curvature = CurvatureChoice.Create(problem, settings, _sampler, _keeper, SplitMix.At(seed, 1));

        var atRest = new ElasticNet(problem.Penalties, 0, 0) { Movable = Movable.None };
        _nullSet = WorkingSetChoice.For(problem, atRest, []);
        _nullPoint = new double[_nullSet.Count];
        for (var i = 0; i < _nullPoint.Length; i++)
        {
            _nullPoint[i] = _nullSet
                .Terms[i]
                .Clamp(_nullSet.IsBias(i) ? problem.Loss.BestBias(problem.Statistics, _nullSet.Outputs[i]) : 0);
        }
        _curvature.RequestFirstSamples(null);
        _sampler.Adopt(_snapshot = new Snapshot(_nullSet, _nullPoint, _sampler.Plan));

        var negligible = problem.Loss.Negligible(problem.Statistics, problem.Kind.FitBias);
        if (_snapshot.Loss > negligible)
            SolveByNewton(atRest, Preliminary);
        (_nullLoss, IsTrivial) = (_snapshot.Loss, _snapshot.Loss <= negligible);
        _typicalSlope = problem.Loss.HasKink
            ? Math.Min(problem.Loss.Reach, Math.Sqrt(2 * _nullLoss))
            : Math.Sqrt(2 * _nullLoss * _snapshot.MeanCurvature);
    }

    public Problem Problem { get; }

    /// <summary>
    /// Whether the null model leaves nothing to explain, as with a constant label or a single class. It is then the answer.
    /// </summary>
    public bool IsTrivial { get; }

    /// <summary>The loss on the held-out rows at the last solution.</summary>
    public HeldOutLoss HeldOut => _snapshot.HeldOut;

    /// <summary>λmax. Unpenalized features are fitted first. It must be asked for before any solve.</summary>
    public unsafe double LargestL1(double l2)
    {
        if (IsTrivial)
            return 0;
        if (Problem.Penalties.CountUnpenalized() > 0)
            SolveByNewton(new ElasticNet(Problem.Penalties, 0, 0) { Movable = Movable.Unpenalized }, Preliminary);
        return Violations.LargestL1(Problem, l2, _snapshot.Sums);
    }

    /// <summary>Whether a penalty weaker than the last one has more to offer than fitting noise.</summary>
    public bool HasHeadroom(double heldOutLoss) => Headroom.Remains(_snapshot, _keeper, heldOutLoss);

    /// <summary>Has the next solve start from the model, unless the penalty rates it worse than the present point.</summary>
    public void StartFrom(LinearModel model, ElasticNet penalty)
    {
        if (IsTrivial)
            return;
        var set = WorkingSetChoice.For(Problem, penalty, model.Weights);
        _snapshot.Apply(penalty);

        // The start may well be the answer, and a larger sample makes the first proof tighter than the one that ended its own fit.
        _curvature.RequestFirstSamples(set, 3);
        var start = new Snapshot(set, set.FromModel(model), _sampler.Plan);
        if (start.Objective < _snapshot.Objective)
            (_snapshot, start) = (start, _snapshot);
        start.Dispose();
        _sampler.Adopt(_snapshot);
    }

    public Solution Solve(ElasticNet penalty, Goal goal, Action<StageRecord>? observe = null)
    {
        _nullSet.Penalty = penalty;
        var nullObjective = _nullLoss + _nullSet.PenaltyAt(_nullPoint);
        var judge = new Judge(goal, nullObjective, new Certificate(penalty, _keeper, _typicalSlope), _keeper, observe);
        _snapshot.Apply(penalty);
        if (!IsTrivial)
            _snapshot = StageLoop.Run(_snapshot, _curvature, _sampler, judge);

        // An average of noisy steps has no exact zeros. One Newton step puts them in, and can only lower P, so the proof stands.
        if (_isFirstOrder && goal.IsProved && judge is { Ending: Ending.Converged, History.Count: > 0 })
            SolveByNewton(penalty, new Goal(0, 1, IsProved: false));
        return new Solution(_snapshot.Set.ToModel(_snapshot.Point), penalty, judge.Ending, judge.History)
        {
            Objective = _snapshot.Objective,
            Loss = _snapshot.Loss,
            NullObjective = nullObjective,
            Gap = IsTrivial ? 0 : judge.Gap(_snapshot),
            MeanCurvature = _snapshot.MeanCurvature,
            Curvature = _curvature.Kind,
        };
    }

    public void Dispose()
    {
        _snapshot.Dispose();
        _curvature.Dispose();
        _keeper.Dispose();
        _sampler.Dispose();
    }

    /// <summary>
    /// Newton steps, whatever the curvature is otherwise: for the few coordinates that come before any penalty, and for a last step.
    /// </summary>
    private void SolveByNewton(ElasticNet penalty, Goal goal)
    {
        using var newton = new SampledHessianCurvature(Problem, new StepSettings(StepsPerStage: 1), _sampler, _keeper, _seed);
        _snapshot.Apply(penalty);
        _snapshot = StageLoop.Run(
            _snapshot,
            newton,
            _sampler,
            new Judge(goal, _snapshot.Loss, new Certificate(penalty, _keeper, 0), _keeper, null)
        );
    }
}
