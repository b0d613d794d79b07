using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// A dual point that differs from the snapshot's slopes only on the Hessian's sample: θᵢ = loss′(zᵢ) + cᵢhᵢ xᵢ·δ, with cᵢ the
/// row's inflation. Then u = ∇F + Ĥδ exactly, so a Newton step δ on the sampled Hessian meets the optimality conditions
/// without another pass. A row that would leave the conjugate's domain moves less, and u is computed from what it really did.
/// </summary>
internal sealed unsafe class DualCorrection : IDisposable
{
    private readonly Snapshot _snapshot;
    private readonly HessianSample _sample;
    private readonly Predictor _point,
        _step;
    private readonly Slab _halvings;
    private Slab? _sums;

    public DualCorrection(Snapshot snapshot, HessianSample sample)
    {
        (_snapshot, _sample, _point, _step) = (snapshot, sample, new Predictor(snapshot.Set, snapshot.Point), new Predictor(snapshot.Set));
        _halvings = sample.Rows.Resources.Arena.RentZeroed(sample.Rows.Totals.Rows);
    }

    /// <summary>u over all columns, as <see cref="Problem.Slope"/> takes it.</summary>
    public double* Sums => _sums!.Doubles;

    /// <summary>The rows' Fenchel gaps, weighted and added up.</summary>
    public double FenchelGap { get; private set; }

    public void MoveTo(double[] step)
    {
        var problem = _snapshot.Set.Problem;
        var length = problem.GradientLength;
        _step.MoveTo(step);
        _sums?.Dispose();
        _sums = _sample.Rows.Sum(length + Simd.Width, problem.Stride, (chunks, sums) => AddLane(chunks, sums, sums + length));
        problem.Work.AddCheck(_sample.Rows.Totals.Rows);
        Vectors.Add(_snapshot.Sums, Sums, length);
        FenchelGap = Sums[length] / problem.Statistics.TotalWeight;
    }

    public void Dispose()
    {
        _point.Dispose();
        _step.Dispose();
        _halvings.Dispose();
        _sums?.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void AddLane(RowChunks chunks, double* sums, double* fenchelGap)
    {
        const int MostHalvings = 6;
        var (loss, stride) = (_snapshot.Set.Problem.Loss, _snapshot.Set.Problem.Stride);
        using var evaluator = new RowEvaluator(_snapshot.Set);
        ref readonly var rows = ref evaluator.Chunk;
        while (chunks.MoveNext())
        {
            evaluator.Evaluate(chunks, _point);
            evaluator.Project(chunks.Rows, _step);
            loss.MultiplyByCurvature(_sample.Curvatures + chunks.FirstRow * stride, evaluator.Changes, rows.Count);

            // A row never takes a halving back, so that repeated corrections settle.
            double* shifts = evaluator.Changes,
                weights = evaluator.Scratch,
                gaps = evaluator.MoreScratch;
            var halvings = _halvings.Bytes + chunks.FirstRow;
            for (var i = 0; i < rows.Count; i++, shifts += stride)
            {
                for (
                    var factor =
                        halvings[i] == 0 ? chunks.Inflation[i]
                        : halvings[i] > MostHalvings ? 0
                        : chunks.Inflation[i] / (1 << halvings[i]);
                    ;

                )
                {
                    for (var k = 0; k < stride; k++)
                        shifts[k] = factor == 0 ? 0 : factor * shifts[k];
                    gaps[i] = loss.FenchelGap(rows.Labels[i], rows.Slopes + i * stride, rows.Curvatures + i * stride, shifts);
                    if (gaps[i] < double.PositiveInfinity || factor == 0)
                        break;
                    factor = ++halvings[i] > MostHalvings ? 0 : 0.5;
                }
                weights[i] = chunks.Weights[i] / chunks.Inflation[i];
            }
            *fenchelGap += Vectors.Dot(weights, gaps, rows.Count);
            evaluator.AddToColumns(chunks.Rows, weights, evaluator.Changes, sums);
        }
    }
}
