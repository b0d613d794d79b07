using Microsoft.ML.Trainers.ProxSqn.Solver;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>
/// Where each family's grid starts. They are all found before any search, as that fits the unpenalized features and so renews the
/// solver's samples, of which a search may be using the pool.
/// </summary>
internal sealed class PenaltyGrids
{
    /// <summary>A feature is nearly free if its penalty factor is below this share of the usual one.</summary>
    private const double NearlyFree = 1e-3;

    private readonly Dictionary<(bool Standardize, bool IsRidge), PenaltyGrid> _grids = [];

    /// <param name="solver">A solver of one scaling, which has solved nothing yet.</param>
    /// <param name="l2">The fixed l2.</param>
    /// <param name="withRidge">Whether ridge regression is among the families.</param>
    public void Add(PathSolver solver, double l2, bool withRidge)
    {
        var (kind, largest) = (solver.Problem.Kind, solver.LargestL1(l2));
        var usual = Math.Min(1, kind.Limits?.Max(limits => limits.Lower < limits.Upper ? limits.Factor : 0) ?? 0);
        var ordinary = usual > 0 && largest > 0 ? solver.LargestL1Above(NearlyFree * usual, l2) : 0;
        _grids[(kind.Standardize, false)] = new PenaltyGrid(largest, largest, ordinary, IsRidge: false);
        if (withRidge)
            _grids[(kind.Standardize, true)] = new PenaltyGrid(largest, largest > 0 ? solver.LargestL2() : 0, 0, IsRidge: true);
    }

    public PenaltyGrid For(PenaltyFamily family) => _grids[(family.Standardize, family.IsRidge)];
}
