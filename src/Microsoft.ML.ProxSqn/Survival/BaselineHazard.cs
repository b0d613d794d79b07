using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>Breslow's estimate of the baseline hazard, with Efron's correction where the fit has it, as R's <c>survfit</c> gives it.</summary>
internal static class BaselineHazard
{
    /// <summary>A curve for each stratum that has training rows.</summary>
    /// <param name="problem">The problem.</param>
    /// <param name="model">The model. Its weights are rounded to floats, as the scores' are.</param>
    /// <param name="nameOf">A stratum's name.</param>
    [MethodImpl(Jit.Hot)]
    public static List<SurvivalCurve> Of(Problem problem, LinearModel model, Func<int, string?> nameOf)
    {
        var set = new WorkingSet(problem, [.. model.Weights.Select(weight => weight.Column)], new Penalty(problem.Penalties, 0, 0));
        var point = new double[set.Count];
        foreach (var (column, _, value) in model.Weights)
        {
            point[set.IndexOf(column, 0)] = (float)value * problem.Scale(column);
            point[^1] += (float)value * problem.Centers[column];
        }
        using var sums = RiskSums.At(set, point, problem.Source);
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);

        var (curves, times, hazards, hasRows) = (new List<SurvivalCurve>(), new List<double>(), new List<double>(), false);
        var steps = sums.Timeline.Steps;
        for (var s = steps.Length - 1; s >= 0; s--)
        {
            for (var i = steps[s].First; i < steps[s].End && !hasRows; i++)
                hasRows = sums.Weights[i] > 0;
            if (RiskSums.EventsOf(steps[s], sums.Weights).Count > 0)
            {
                times.Add(steps[s].Time);
                hazards.Add(sums.LogHazard(s));
            }
            if (!hasRows || !Timeline.StartsStratum(steps, s))
                continue;
            curves.Add(new SurvivalCurve(nameOf(steps[s].Stratum), [.. times], [.. hazards]));
            times.Clear();
            hazards.Clear();
            hasRows = false;
        }
        curves.Reverse();
        return curves;
    }
}
