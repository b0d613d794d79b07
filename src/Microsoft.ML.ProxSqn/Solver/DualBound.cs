using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// The dual objective, a lower bound on P*, at a point θ that is known through u = Σ ω̄ᵢθᵢxᵢ and through how far it is from the
/// snapshot's own slopes. Its loss part is F(x̃) − x̃ᵀu less the rows' Fenchel gaps, so it needs no pass. If θ must shrink to
/// sθ to become feasible, that part is at least s times itself, as every loss's conjugate is convex and 0 at 0.
/// </summary>
internal static class DualBound
{
    /// <param name="snapshot">x̃ and F(x̃).</param>
    /// <param name="slopes">u on the working set.</param>
    /// <param name="outside">u wherever else it matters.</param>
    /// <param name="fenchelGap">The rows' Fenchel gaps, weighted and added up.</param>
    /// <param name="rounding">A slope that counts as zero on an unpenalized coordinate.</param>
    public static double At(Snapshot snapshot, double[] slopes, List<Candidate> outside, double fenchelGap, double rounding)
    {
        var (set, problem) = (snapshot.Set, snapshot.Set.Problem);
        var pulls = new Pulls(snapshot.Loss - Vectors.Dot(snapshot.Point, slopes, set.Count) - fenchelGap);
        for (var round = 0; round < 2 && pulls.Shrink > 0; round++)
        {
            for (var i = 0; i < set.Count; i++)
                pulls.Add(set.Terms[i], -slopes[i], Rounding(problem, set.Columns[i], rounding), round);
            foreach (var (coordinate, slope, descent, _) in outside)
            {
                var column = coordinate / problem.Stride;
                if (descent > 0)
                    pulls.Add(set.Penalty.Term(column, coordinate), -slope, Rounding(problem, column, rounding), round);
            }
        }
        return pulls.Bound;
    }

    /// <summary>Centering a column that lies far from zero loses digits in proportion.</summary>
    [MethodImpl(Jit.Inline)]
    private static double Rounding(Problem problem, int column, double rounding) =>
        rounding * (1 + 1e-4 * Math.Abs(problem.Centers[column]) * problem.InverseScales[column]);

    /// <summary>
    /// A first round over the coordinates finds the shrinkage, and a second adds up the penalty's conjugates with it and without.
    /// </summary>
    private struct Pulls(double lossPart)
    {
        private double _whole,
            _shrunk;

        public double Shrink { get; private set; } = 1;

        public readonly double Bound => Shrink > 0 ? Math.Max(lossPart - _whole, Shrink * lossPart - _shrunk) : 0;

        [MethodImpl(Jit.Hot)]
        public void Add(in PenaltyTerm term, double pull, double rounding, int round)
        {
            if (term.IsUnpenalized && Math.Abs(pull) <= rounding)
                pull = 0;
            if (round == 1)
            {
                _whole += term.Conjugate(pull);
                _shrunk += term.Conjugate(Shrink * pull);
            }
            else if (Math.Abs(pull) > term.L1 && term.IsOpenTowards(pull) && (term.L1 > 0 || term.L2 == 0))
            {
                Shrink = Math.Min(Shrink, term.L1 / Math.Abs(pull) * (1 - 1e-15));
            }
        }
    }
}
