using Microsoft.ML.Trainers.ProxSqn.FirstOrder;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Newton;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reweighting;
using Microsoft.ML.Trainers.ProxSqn.RowWise;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>The one place where a problem gets its solver.</summary>
internal sealed class SolverChoice : IDisposable
{
    private readonly IMethod _method;

    public SolverChoice(Problem problem, StepSettings settings, ulong seed)
    {
        if (problem.Loss is ICoupledLoss)
            settings = WithoutBatches(settings);
        var (kind, smoothed) = (Resolve(settings), problem.Loss as ISmoothedLoss);
        Problem = problem = smoothed is null
            ? problem
            : problem.With(smoothed.WithWidth(problem.Loss.Spread(problem.Statistics, problem.Kind.FitBias)));

        // A first-order method uses the Hessian only for its rare proofs, and its slow last digits call for the tightest of those.
        // A smoothed loss has curvature in few rows. So both ask for all rows.
        var takesNewtonSteps = TakesNewtonSteps(settings);
        var hessianRows =
            takesNewtonSteps && (smoothed is null || settings.HessianBatchSize is not null)
                ? settings.HessianBatchSize
                : (double?)problem.Source.Totals.Rows;
        var samples = new SampleStore(problem, SplitMix.At(seed, 0));
        Schedule = new HessianSchedule(
            problem,
            samples,
            hessianRows,
            kind is CurvatureKind.SampledHessian or CurvatureKind.HessianFree ? kind : CurvatureKind.Auto
        );
        _method = kind switch
        {
            CurvatureKind.None => new SvrgMethod(problem, settings, Schedule, SplitMix.At(seed, 1)),
            CurvatureKind.RankOne => new RankOneMethod(problem, settings, Schedule, SplitMix.At(seed, 1)),
            CurvatureKind.Diagonal => new NewtonMethod(problem, new StepSettings(), Schedule, SplitMix.At(seed, 1)),
            _ => new NewtonMethod(problem, settings, Schedule, SplitMix.At(seed, 1)),
        };

        ISolver own = new StageLoop(_method, samples),
            newton = NewNewton();
        (Main, Preliminary) = (takesNewtonSteps ? own : new HandOver(own, newton), NewNewton());
        if (kind is CurvatureKind.Diagonal || settings == new StepSettings())
        {
            var rows = new RowWiseMethod(problem, settings, SplitMix.At(seed, 1));
            Main = new RowWiseFirst(
                start => rows.CanStepFrom(start) && (kind == CurvatureKind.Diagonal || rows.PaysFrom(start)),
                new StageLoop(rows, samples),
                Main
            );
        }
        if (smoothed is not null)
            (Main, Preliminary) = (new SmoothedSolver(Main, newton, Schedule), new SmoothedSolver(Preliminary, Preliminary, Schedule));
        if (problem.Kind.Concave is not null)
            Main = new ReweightedSolver(Main);
        CanStartOnPool = takesNewtonSteps && smoothed is null && settings.StepsPerStage != 1;

        ISolver NewNewton() => new StageLoop(new NewtonMethod(problem, new StepSettings(StepsPerStage: 1), Schedule, seed), samples);
    }

    /// <summary>The problem as the solvers start on it.</summary>
    public Problem Problem { get; }

    public HessianSchedule Schedule { get; }

    /// <summary>The solver that the settings ask for.</summary>
    public ISolver Main { get; }

    /// <summary>Plain Newton steps, for the few coordinates that come before any penalty.</summary>
    public ISolver Preliminary { get; }

    public CurvatureKind Kind => _method.Kind;

    /// <summary>Whether a pool of rows may do the first work, and choose the penalty.</summary>
    public bool CanStartOnPool { get; }

    /// <summary>
    /// The steps for the hundreds of small solves that validate a path. First-order ones would take a whole stage of batches for what one
    /// Newton step does there, and reach the same models.
    /// </summary>
    public static StepSettings ForValidation(StepSettings settings) => TakesNewtonSteps(settings) ? settings : new StepSettings();

    /// <summary>A snapshot to start from, whose pass draws the first samples, the Hessian's so many times as large as usual.</summary>
    public Snapshot Start(WorkingSet set, double[] point, double oversampling)
    {
        var known = set.Penalty.Movable == Movable.None ? null : set;
        Schedule.Samples.Request(oversampling * Schedule.RowsFor(known), _method.PoolRows(known), known);
        return Schedule.Samples.Take(set, point);
    }

    public void Dispose()
    {
        Main.Dispose();
        Preliminary.Dispose();
        Schedule.Dispose();
        Schedule.Samples.Dispose();
    }

    /// <summary>Auto stays open, to be settled for each Hessian by its costs, unless an option was set that only the rank-one kind has.</summary>
    private static CurvatureKind Resolve(StepSettings settings) =>
        settings is { Kind: CurvatureKind.Auto } and not { CurvatureInterval: null, DiagonalShrinkage: null }
            ? CurvatureKind.RankOne
            : settings.Kind;

    /// <summary>One Newton step a stage.</summary>
    private static StepSettings WithoutBatches(StepSettings settings) =>
        new(
            settings.Kind is CurvatureKind.SampledHessian or CurvatureKind.HessianFree ? settings.Kind : CurvatureKind.Auto,
            HessianBatchSize: settings.HessianBatchSize,
            StepsPerStage: 1,
            StepSize: settings.StepSize
        );

    private static bool TakesNewtonSteps(StepSettings settings) => Resolve(settings) is not (CurvatureKind.None or CurvatureKind.RankOne);
}
