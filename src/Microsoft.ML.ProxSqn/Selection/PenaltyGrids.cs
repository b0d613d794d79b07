using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Solvers;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>
/// Where each family's grid starts and ends. The starts are all found before any search, as that fits the unpenalized features and so
/// renews the solver's samples, of which a search may be using the pool.
/// </summary>
internal sealed class PenaltyGrids
{
    /// <summary>A feature is nearly free if its penalty factor is below this share of the usual one.</summary>
    private const double NearlyFree = 1e-3;

    /// <summary>Rounding never matches the rows' slopes by more than so many standard errors.</summary>
    private const double Chance = 6;

    private readonly Dictionary<(bool Standardize, bool IsRidge), PenaltyGrid> _grids = [];

    /// <param name="solvers">A solver for each scaling, which has solved nothing yet.</param>
    /// <param name="l2">The fixed l2.</param>
    /// <param name="withRidge">Whether ridge regression is among the families.</param>
    public PenaltyGrids(IPathSolver[] solvers, double l2, bool withRidge)
    {
        foreach (var solver in solvers)
        {
            var (kind, largest) = (solver.Problem.Kind, solver.LargestL1(l2));
            var usual = Math.Min(1, kind.Limits?.Max(limits => limits.Lower < limits.Upper ? limits.Factor : 0) ?? 0);
            var ordinary = usual > 0 && largest > 0 ? solver.LargestL1Above(NearlyFree * usual, l2) : 0;
            _grids[(kind.Standardize, false)] = new PenaltyGrid(largest, largest, ordinary, IsRidge: false);
            if (withRidge)
                _grids[(kind.Standardize, true)] = new PenaltyGrid(largest, largest > 0 ? solver.LargestL2() : 0, 0, IsRidge: true);
        }
    }

    public PenaltyGrid For(PenaltyFamily family) => _grids[(family.Standardize, family.IsRidge)];

    /// <summary>Ends a scaling's grid while a derived column, less its parts, still costs more than its rounding could gain.</summary>
    public void KeepAbove(DerivedColumn derived, IPathSolver solver)
    {
        var (problem, key) = (solver.Problem, (solver.Problem.Kind.Standardize, false));
        var cost = derived
            .Parts.Append((derived.Column, Factor: 1))
            .Sum(part => Math.Abs(part.Factor) * problem.Scale(part.Column) * problem.Penalties.Threshold(part.Column));
        var gain = Chance * solver.TypicalSlope * derived.Rounding / Math.Sqrt(problem.Statistics.Rows);
        if (cost > 0)
            _grids[key] = _grids[key] with { Floor = Math.Max(_grids[key].Floor, gain / cost) };
    }
}
