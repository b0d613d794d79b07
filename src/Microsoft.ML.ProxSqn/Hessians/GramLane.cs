using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>One lane's share of a Hessian's lower triangle.</summary>
internal abstract class GramLane<T>(Projection projection, Gram<T> gram, Resources resources)
    where T : unmanaged, INumberBase<T>
{
    public Gram<T> Gram => gram;

    /// <summary>For each slot of a rare column, the rows that had it.</summary>
    public int[] Hits { get; } = new int[projection.Count];

    protected Resources Resources => resources;

    protected ProjectedRow Row { get; } = new(projection, resources.Arena);

    /// <inheritdoc cref="WeightedRows"/>
    [MethodImpl(Jit.Hot)]
    public unsafe void Add(RowChunks chunk, ReadOnlySpan<double> weights, ReadOnlySpan<double> curvatures)
    {
        var (first, stride) = ((int)chunk.FirstRow, curvatures.Length / weights.Length);
        for (var i = 0; i < weights.Length; i++)
        {
            if (weights[i] == 0 || (stride == 1 && curvatures[i] == 0))
                continue;
            projection.Project(chunk.Rows, i, Row);
            for (var at = 0; at < Row.RareCount; at++)
                Hits[Row.RareSlots[at]]++;
            Add(first + i, weights[i], curvatures.Slice(i * stride, stride));
        }
    }

    /// <summary>Ends the lane's rows.</summary>
    public virtual void Flush()
    {
        gram.Flush();
        Row.Dispose();
    }

    /// <summary>Turns this lane's matrix, which by now holds the sum of all lanes, into the Hessian's lower triangle.</summary>
    public virtual void Complete(int parts) { }

    /// <summary>Adds <see cref="Row"/>, which has this number in the sample.</summary>
    protected abstract void Add(int number, double weight, ReadOnlySpan<double> curvatures);
}
