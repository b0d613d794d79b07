using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Solver;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>What the folds say about one l1.</summary>
/// <param name="Loss">The mean loss on the held-out rows.</param>
/// <param name="StandardError">Its standard error.</param>
/// <param name="First">The first fold's solution.</param>
internal sealed record Validation(double Loss, double StandardError, Solution First);

/// <summary>
/// One solver for each fold, all moving down the path together. A fold is a view of the same rows in which its own count for
/// nothing, so it has its own scaling, and its snapshot passes score the held-out rows on the way.
/// </summary>
internal sealed class CrossValidation : IDisposable
{
    /// <summary>One fold with this many rows judges a penalty as well as all folds of a smaller data set.</summary>
    private const int PlentyOfRows = 2500;

    /// <summary>It also needs this many rows of the rarer outcome, or of each class on average.</summary>
    private const int PlentyOfRareRows = 100;

    /// <summary>Far below the noise in a held-out loss, and about what one Newton step from the last penalty reaches.</summary>
    private static readonly Goal FoldGoal = new(3e-4, 50, IsProved: false) { AlwaysSteps = true };

    private readonly FitSettings _settings;
    private readonly Resources _resources;
    private readonly PathSolver[] _solvers;
    private readonly bool _sideBySide;

    public CrossValidation(Problem whole, FitSettings settings)
    {
        (_settings, _resources) = (settings, whole.Resources);
        var folds = new PathSolver?[IsPlentiful(whole, settings.Folds) || !HasRoomForFolds(whole, settings.Folds) ? 1 : settings.Folds];

        // Small folds each get a thread. Large ones take turns with all threads, which needs less memory.
        _sideBySide = whole.Source.Blocks is not null && whole.GradientLength < 1 << 20;
        ForEach(folds.Length, fold => folds[fold] = Start(whole, fold));
        _solvers = [.. folds.OfType<PathSolver>()];
        Obstacle =
            _solvers.Length == 0 ? "there are too few rows to hold any out"
            : _solvers.Any(solver => solver.IsTrivial) ? "without its held-out rows a fold has a single class or label value"
            : null;
    }

    /// <summary>The folds that have rows both to train on and to hold out.</summary>
    public int Folds => _solvers.Length;

    /// <summary>Why no penalty can be validated, or null if it can.</summary>
    public string? Obstacle { get; }

    public Validation Validate(double l1)
    {
        var solutions = new Solution[Folds];
        ForEach(Folds, fold => solutions[fold] = _solvers[fold].Solve(_settings.PenaltyAt(_solvers[fold].Problem, l1), FoldGoal));
        HeldOutLoss total = default;
        foreach (var solver in _solvers)
            total.Add(solver.HeldOut);
        return new Validation(total.Mean, total.StandardError, solutions[0]);
    }

    /// <inheritdoc cref="PathSolver.HasHeadroom"/>
    public bool HasHeadroom(double heldOutLoss) => _solvers[0].HasHeadroom(heldOutLoss);

    public void Dispose()
    {
        foreach (var solver in _solvers)
            solver.Dispose();
    }

    private static bool IsPlentiful(Problem whole, int folds)
    {
        var (rows, positives) = (whole.Statistics.Rows, whole.Statistics.PositiveRows);
        var rare = whole.Loss.Domain switch
        {
            LabelDomain.Binary => Math.Min(positives, rows - positives),
            LabelDomain.NonNegative => positives,
            LabelDomain.Classes => rows * Math.Min(1 - whole.Statistics.ClassShares.Max(), 1.0 / whole.Loss.Outputs),
            _ => rows,
        };
        return rows >= (long)PlentyOfRows * folds && rare >= PlentyOfRareRows * folds;
    }

    /// <summary>Every fold holds its own gradient, statistics and samples. Where those would not fit, one split must do.</summary>
    private static bool HasRoomForFolds(Problem whole, int folds)
    {
        var forColumns = (double)folds * whole.Width * Problem.BytesPerColumn(whole.Loss);
        var forRows = folds * (40.0 * whole.Statistics.Rows * whole.Stride + whole.Source.Totals.Bytes);
        return forColumns <= 1 << 29 && forColumns + forRows <= Math.Max(whole.Resources.WorkingMemory, 32 << 20);
    }

    private PathSolver? Start(Problem whole, int fold)
    {
        var problem = new Problem(whole.Source.WithoutFold(fold), whole.Kind, whole.Work);
        var rows = problem.Statistics.Rows;
        return rows == 0 || rows == whole.Statistics.Rows
            ? null
            : new PathSolver(problem, _settings.Steps, SplitMix.At(_settings.Seed, 2 + fold));
    }

    private void ForEach(int folds, Action<int> work)
    {
        if (_sideBySide)
            _resources.For(folds, work);
        else
            for (var fold = 0; fold < folds; fold++)
                work(fold);
    }
}
