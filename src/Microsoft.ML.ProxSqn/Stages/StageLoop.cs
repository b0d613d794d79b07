using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

/// <summary>The paper's Algorithm 1. It is the one loop for every loss, penalty, method and source of rows.</summary>
internal sealed class StageLoop(IMethod method, SampleStore samples) : ISolver
{
    public Outcome Solve(Snapshot start, StoppingRule rule, StageLog log)
    {
        var (snapshot, estimate) = (start, ErrorEstimate.At(start));
        var end = rule.Check(snapshot, estimate, log.Stages);
        while (end is null)
        {
            var proposal = method.Propose(snapshot, rule.AimsAtProof(snapshot));
            var (next, length) = Backtracking.Advance(proposal, samples, rule.Noise);
            proposal.Learn(next, length);
            if (!next.SharesPassWith(snapshot))
                snapshot.Dispose();
            (snapshot, estimate) = (samples.Adopt(next), estimate.After(next, rule.Noise));

            end = rule.Check(snapshot, estimate, log.Stages + 1);
            log.Add(snapshot, estimate, rule);
        }
        return new Outcome(snapshot, end.Value, method.Kind);
    }

    public void Dispose() => method.Dispose();
}
