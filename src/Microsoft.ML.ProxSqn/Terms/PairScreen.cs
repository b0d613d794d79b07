using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// Ranks pairs of variables where they are too many to all be candidates: by the steepest of their corners, on coarse cuts, at a rough
/// additive model.
/// </summary>
internal static class PairScreen
{
    /// <summary>Pairs are sought among the variables that matter most on their own, up to this many.</summary>
    private const int MostVariables = 64;

    private const int Cuts = 8;

    /// <summary>The best pairs, in the order of their variables.</summary>
    /// <param name="additive">The problem without pairs, on the rows to judge by.</param>
    /// <param name="variables">The variables that can be in a pair.</param>
    /// <param name="count">How many pairs are wanted.</param>
    /// <param name="settings">The settings.</param>
    public static List<(int First, int Second)> Best(Problem additive, List<int> variables, int count, FitSettings settings)
    {
        var basis = (TermBasis)additive.Kind.Expansion!;
        using var solver = new PathSolver(additive, settings.Steps, settings.Seed);

        // At about this l1 the terms begin to fit noise.
        var penalty = new Penalty(additive.Penalties, solver.TypicalSlope / Math.Sqrt(additive.Statistics.Rows), 0);
        var model = solver.Solve(penalty, PathCosts.GoalFor(additive)).Model;
        var effects = new double[basis.Book.Variables.Length];
        foreach (var (column, _, value) in model.Weights.Where(weight => weight.Column >= basis.Book.Width))
            effects[basis.GridOf(column)?.Across.Variable ?? basis.VariableOfLine(column)] += Math.Abs(value) * additive.Scale(column);

        var pairs = Among([.. variables.OrderByDescending(v => effects[v]).Take(MostVariables).Order()]);
        var scores = Scores(solver.Problem, penalty, model, new TermBasis(basis.Book, 0, pairs, Cuts));
        return
        [
            .. Enumerable.Range(0, pairs.Count).OrderByDescending(pair => scores[pair]).Take(count).Order().Select(pair => pairs[pair]),
        ];
    }

    public static List<(int First, int Second)> Among(List<int> variables) =>
        [.. variables.SelectMany((first, i) => variables.Skip(i + 1).Select(second => (first, second)))];

    private static double[] Scores(Problem problem, Penalty penalty, LinearModel model, TermBasis pairs)
    {
        var (set, stride, length) = (
            WorkingSetChoice.For(problem, penalty, model.Weights),
            problem.Stride,
            pairs.TallyLength(problem.Stride)
        );
        using var predictor = new Predictor(set, set.FromModel(model));
        var sums = new LaneSums(problem.Resources, length + pairs.TallyLength(1));
        problem.Source.Sweep(
            problem.Source.Lanes(pairs.PassCost(problem.Source.Totals.Rows, stride), 8L * length),
            stride,
            chunks =>
            {
                using var evaluator = new RowEvaluator(problem);
                while (chunks.MoveNext())
                {
                    var slopes = evaluator.Evaluate(chunks, predictor).Slopes;
                    ColumnSums.Weigh(chunks.Weights, slopes, stride, slopes);
                    pairs.Tally(chunks.Rows, slopes, stride, sums[chunks.Lane]);
                    pairs.Tally(chunks.Rows, chunks.Weights, 1, sums[chunks.Lane][length..]);
                }
            }
        );
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);
        using var total = sums.Total(problem.Source.Cluster);
        var grids = Array.FindAll(pairs.Grids, grid => grid.IsPair);
        double[] scratch = new double[grids.Max(grid => grid.Scratch) * stride],
            terms = new double[grids.Max(grid => grid.Terms) * (stride + 1)];
        return Array.ConvertAll(grids, grid => Steepest(problem, grid, total.Span, length, scratch, terms));
    }

    /// <summary>The largest slope of a corner, as a multiple of what the penalty charges it.</summary>
    [MethodImpl(Jit.Hot)]
    private static double Steepest(
        Problem problem,
        Grid grid,
        ReadOnlySpan<double> tallies,
        int length,
        Span<double> scratch,
        Span<double> terms
    )
    {
        Span<double> weights = terms[..grid.Terms],
            slopes = terms[grid.Terms..];
        grid.SumTerms(tallies, problem.Stride, scratch, slopes);
        grid.SumTerms(tallies[length..], 1, scratch, weights);
        double steepest = 0;
        for (var term = 0; term < weights.Length; term++)
        {
            var variance = weights[term] / problem.Statistics.TotalWeight * (1 - weights[term] / problem.Statistics.TotalWeight);
            for (var k = 0; k < problem.Loss.Outputs && variance * problem.Statistics.Rows >= TermStatistics.LeastRows; k++)
                steepest = Math.Max(steepest, Math.Abs(slopes[term * problem.Stride + k]) / Math.Sqrt(Math.Sqrt(variance)));
        }
        return steepest;
    }
}
