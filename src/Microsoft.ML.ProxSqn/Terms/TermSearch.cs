using System.Diagnostics;
using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>Chooses the candidates of a model with shapes, and fits them. If the penalty is chosen, they must beat the lines alone.</summary>
/// <param name="coded">The problem on the coded rows' own columns.</param>
/// <param name="book">Their variables.</param>
/// <param name="limitsOf">A slot's limits.</param>
/// <param name="folds">How the rows can be split, if the penalty is chosen.</param>
/// <param name="settings">The settings.</param>
internal sealed class TermSearch(Problem coded, Codebook book, Func<int, FeatureLimits> limitsOf, FoldPlan? folds, FitSettings settings)
{
    /// <summary>The pairs that are candidates, unless the user gives a number. Each costs a pass as much as a variable does.</summary>
    public const int UsualPairs = 128;

    /// <summary>About the most steps, and the most corners for each row and in all. A pass screens every one of them.</summary>
    private const int MostSteps = 1 << 15,
        CornersPerRow = 20,
        MostCorners = 1 << 17;

    /// <summary>The first weights of a path may gain little by chance.</summary>
    private const int FirstWeights = 50;

    /// <summary>A step of the path to a model of the usual size must gain this share of the loss. That size grows as the cube root of the rows.</summary>
    private const double UsualGain = 0.01,
        LeastUsualSize = 400,
        SizePerRoot = 15;

    /// <summary>A loss with a corner makes a linear program, whose last solve takes some ten times the stages. Its usual size is this share.</summary>
    private const double SizeWithCorner = 1.0 / 3;

    /// <summary>Lines up to this many, with so many rows each, are quickly fitted with next to no penalty: this share of the shapes' own.</summary>
    private const double FewLines = 1000,
        RowsPerLine = 10,
        NextToNone = 1e-4;

    private const double Rough = 1e-4;
    private const int RoughStages = 20;

    /// <summary>The cuts of a variable in a pair: the most, and the fewest.</summary>
    private const int FineCuts = 32,
        CoarseCuts = 4;

    public int? MostPairs { get; init; }

    public Action<StageRecord>? OnStage { get; init; }

    public Action<PathStep>? OnPoint { get; init; }

    /// <summary>The time that choosing the candidates and the penalty took.</summary>
    public Stopwatch Choosing { get; } = new();

    /// <summary>The fit, and the problem that it solves.</summary>
    public (Problem Problem, Fit Fit) Run()
    {
        Choosing.Start();
        var (basis, isScreened) = Candidates();
        var (shaped, plain) = (Pose(basis), new TermBasis(book, 0, [], 0));
        if (!settings.ChoosesPenalty || basis.Width == plain.Width)
        {
            Choosing.Stop();
            using var only = new Fitter(shaped, folds, settings, OnStage, OnPoint) { Flaws = DataFlaws.None };
            return (shaped, only.Fit(null));
        }

        var straight = Pose(plain);
        using Fitter shapes = new(shaped, folds, settings with { LeastGain = LeastGain }, OnStage, OnPoint) { Flaws = DataFlaws.None },
            lines = new(straight, folds, settings, OnStage, OnPoint) { Flaws = DataFlaws.None };
        var hasShapes = IsOutOfReach(shapes.Path, straight) || Beats(lines.Path, shapes.Path, isScreened);
        Choosing.Stop();
        return hasShapes ? (shaped, shapes.Fit(null)) : (straight, lines.Fit(null));
    }

    /// <summary>The problem on all training rows, with a basis's columns.</summary>
    public Problem Pose(TermBasis basis)
    {
        var statistics = basis.Extend(coded.Statistics, coded.Source);
        coded.Work.AddPasses(1, coded.Source.Totals.Rows);
        return new Problem(
            coded.Source,
            coded.Kind with
            {
                Expansion = basis,
                Limits = TermLimits.Of(basis, statistics, limitsOf, coded.Kind.Standardize),
            },
            coded.Work,
            statistics
        );
    }

    /// <summary>
    /// Whether the shapes' held-out loss is lower by a standard error. Pairs that were screened have seen all rows but the first fold's, so
    /// then only that fold can tell.
    /// </summary>
    private static bool Beats(ValidatedPath lines, ValidatedPath shapes, bool isScreened)
    {
        if (lines.Obstacle is not null || shapes.Obstacle is not null)
            return lines.LargestL1 == 0;
        var (straight, shaped) = (lines.LossAt(lines.Best), shapes.LossAt(shapes.Best));
        return Exceeds(Math.Min(straight.Weights.Length, shaped.Weights.Length), 1) && (!isScreened || Exceeds(Split.BucketsPerPart, 0));

        bool Exceeds(int buckets, double errors) =>
            new HeldOutLoss(straight.Weights[..buckets], straight.Losses[..buckets]).Exceeds(
                new(shaped.Weights[..buckets], shaped.Losses[..buckets]),
                errors
            );
    }

    /// <summary>A step's work grows at least as the square of the model's size, and so must its gain.</summary>
    private double? LeastGain(int weights)
    {
        var usual = Math.Max(LeastUsualSize, SizePerRoot * Math.Cbrt(coded.Statistics.Rows));
        return weights < FirstWeights
            ? null
            : UsualGain * Math.Pow(weights / usual / (coded.Loss is ISmoothedLoss ? SizeWithCorner : 1), 2);
    }

    /// <summary>Whether the lines fall short of the shapes' held-out loss even on the rows that they are fitted to. That saves their path.</summary>
    private bool IsOutOfReach(ValidatedPath shapes, Problem straight)
    {
        if (
            shapes.Obstacle is not null
            || folds!.Basis != FoldBasis.Features
            || straight.Coordinates > Math.Min(FewLines, straight.Statistics.Rows / RowsPerLine)
        )
            return false;
        using var solver = new PathSolver(straight, settings.Steps, settings.Seed);
        var best = solver.Solve(
            shapes.Family.At(straight, NextToNone * shapes.Points[shapes.Best].Strength),
            new Goal(Rough, RoughStages, IsProved: false)
        );
        var loss = shapes.LossAt(shapes.Best);
        return best.Termination == Termination.Converged
            && best.Loss / best.NullLoss > (loss.Mean + 2 * loss.StandardError) / shapes.NullLoss!.Mean;
    }

    private (TermBasis Basis, bool IsScreened) Candidates()
    {
        var stepCuts = Math.Min(
            Variable.MostCodes,
            MostSteps / Math.Max(1, book.Variables.Count(variable => variable is Ordinal { HasLine: true }))
        );
        var variables = Enumerable
            .Range(0, book.Variables.Length)
            .Where(v => book.Variables[v].CornerSides(CoarseCuts).Length > 0)
            .ToList();
        var wanted = MostPairs ?? UsualPairs;
        var isScreened = wanted > 0 && (long)variables.Count * (variables.Count - 1) / 2 > wanted;
        var pairs =
            wanted == 0 ? []
            : isScreened ? PairScreen.Best(FirstFold(Pose(new TermBasis(book, stepCuts, [], 0))), variables, wanted, settings)
            : PairScreen.Among(variables);

        var room = Math.Min(MostCorners, CornersPerRow * coded.Statistics.Rows) / Math.Sqrt(coded.Stride);
        var cuts = FineCuts;
        while (cuts > CoarseCuts && Corners(cuts) > room)
            cuts = cuts * 3 / 4;
        return (new TermBasis(book, stepCuts, pairs, cuts), isScreened);

        double Corners(int cuts)
        {
            var sides = pairs
                .SelectMany(pair => new[] { pair.First, pair.Second })
                .Distinct()
                .ToDictionary(v => v, v => book.Variables[v].CornerSides(cuts).Length);
            return pairs.Sum(pair => (double)sides[pair.First] * sides[pair.Second]);
        }
    }

    private Problem FirstFold(Problem problem) =>
        (folds is null ? problem : new FoldChoice(problem, folds, settings).FirstAlone() ?? problem).With(standardize: true);
}
