using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Objective;

/// <summary>One lane's workbench: it takes a chunk of rows to margins, to the loss and its derivatives, and back to the columns.</summary>
internal sealed unsafe class RowEvaluator : IDisposable
{
    private readonly Loss _loss;
    private readonly int _stride;
    private readonly Slab _slab;
    private readonly double* _terms;
    private LossChunk _chunk;

    public RowEvaluator(WorkingSet set)
    {
        (_loss, _stride) = (set.Problem.Loss, set.Problem.Stride);
        var rows = RowSource.ChunkRows(_stride) + Simd.Width;
        _slab = set.Problem.Resources.Arena.Rent(8L * rows * (4 * _stride + 3) + (_stride > 1 ? 16L * (set.Count + 1) : 0));
        _chunk.Margins = _slab.Doubles;
        _chunk.Slopes = _chunk.Margins + rows * _stride;
        _chunk.Curvatures = _chunk.Slopes + rows * _stride;
        Changes = _chunk.Curvatures + rows * _stride;
        _chunk.Values = Changes + rows * _stride;
        Scratch = _chunk.Values + rows;
        MoreScratch = Scratch + rows;
        _terms = MoreScratch + rows;
    }

    public ref readonly LossChunk Chunk => ref _chunk;

    /// <summary>A second array shaped like the margins.</summary>
    public double* Changes { get; }

    /// <summary>A number for each row.</summary>
    public double* Scratch { get; }

    /// <inheritdoc cref="Scratch"/>
    public double* MoreScratch { get; }

    public void Evaluate(RowChunks chunk, Predictor predictor) => Evaluate(chunk.Rows, chunk.Labels, chunk.Offsets, predictor);

    [MethodImpl(Jit.Hot)]
    public void Evaluate(in RowMatrix rows, double* labels, double* offsets, Predictor predictor)
    {
        _chunk.Count = rows.Count;
        _chunk.Labels = labels;
        predictor.Multiply(rows, _chunk.Margins, _terms);
        if (offsets != null)
            Vectors.Add(offsets, _chunk.Margins, rows.Count);
        _loss.Evaluate(_chunk);
    }

    /// <summary>Fills <see cref="Changes"/> with how much each margin changes along a direction.</summary>
    public void Project(in RowMatrix rows, Predictor direction) => direction.Multiply(rows, Changes, _terms);

    /// <summary>sums += Σ weightᵢ·coefficientᵢ·(xᵢ, 1). The coefficients are overwritten with their weighted values.</summary>
    [MethodImpl(Jit.Hot)]
    public void AddToColumns(in RowMatrix rows, double* weights, double* coefficients, double* sums)
    {
        if (_stride == 1)
        {
            Vectors.Multiply(weights, coefficients, coefficients, rows.Count);
            RowProducts.AddTransposed(rows, coefficients, sums);
            sums[rows.Width] += Vectors.Sum(coefficients, rows.Count);
            return;
        }
        for (var i = 0; i < rows.Count; i++)
            Vectors.Scale(weights[i], coefficients + i * _stride, coefficients + i * _stride, _stride);
        ClassProducts.AddTransposed(rows, coefficients, _stride, sums);
    }

    public void Dispose() => _slab.Dispose();
}
