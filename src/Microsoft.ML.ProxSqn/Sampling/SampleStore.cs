using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>
/// Holds the current samples, and what the next snapshot pass should draw. Where most of the rows are wanted and they are in
/// memory, the rows themselves are the sample.
/// </summary>
internal sealed class SampleStore(Problem problem, ulong seed) : IDisposable
{
    /// <summary>A sample travels between ranks in one message.</summary>
    private const long LargestSample = 1 << 30;

    /// <summary>A pool is of use if there are this many rows for each of its own.</summary>
    private const int PoolRatio = 4;

    /// <summary>From this share of the rows, a sample saves too little to be worth its copy.</summary>
    private const double NearlyAll = 0.75;

    /// <summary>A sample and its successor exist together, so this is the share of memory for one: alone, or beside another kind and the rows.</summary>
    private const double AloneShare = 0.45,
        PairShare = 1.0 / 6;

    /// <summary>The bytes of a value in a Hessian's copy by columns. A sparse one has its place, and is held by row too.</summary>
    private const double SparseValueBytes = 16,
        DenseValueBytes = sizeof(float);

    private RowSource? _hessian,
        _batches;

    private SamplePlan? _plan;
    private int _draws;

    /// <summary>The paper's T. Null until one is drawn.</summary>
    public RowSource? HessianRows => _hessian;

    /// <summary>The largest drawn sample, if it is much quicker to pass over than the rows.</summary>
    public RowSource? Pool =>
        (_batches ?? (problem.Source.Policy.LeansOnSample ? _hessian : null)) is { Totals.Rows: > 0 and var rows } pool
        && PoolRatio * rows <= problem.Source.Totals.Rows
            ? pool
            : null;

    /// <summary>Whether the Hessian sample is all rows.</summary>
    public bool IsExact => _hessian == problem.Source;

    /// <summary>Whether the rows are in memory, and a Hessian's state for each of them would fit.</summary>
    public bool HasRoomForAllRows => WouldBeExact(problem.Statistics.Rows);

    /// <summary>The most rows that one sample may have.</summary>
    public double MostRows
    {
        get
        {
            // Each row costs the Hessian some state of its own. The sampler itself holds the rows to their bytes.
            var totals = problem.Source.Totals;
            return MostBytes / ((double)totals.Bytes / totals.Rows + StateBytes);
        }
    }

    private long MostBytes =>
        (long)
            Math.Min(
                problem.Resources.WorkingMemory * (_batches is null && problem.Source.Policy.LeansOnSample ? AloneShare : PairShare),
                LargestSample
            );

    /// <summary>What a Hessian and a line search keep for each sampled row: four numbers, and two for each output.</summary>
    private int StateBytes => sizeof(double) * (4 + 2 * problem.Stride);

    /// <summary>Whether a sample of this many rows would be the rows themselves. The Hessian's state for all of them must fit.</summary>
    private bool WouldBeExact(double rows)
    {
        var totals = problem.Source.Totals;
        var state =
            totals.Rows * (StateBytes + 1.0 + sizeof(double) * problem.Stride)
            + SparseValueBytes * totals.SparseValues
            + DenseValueBytes * totals.DenseValues;
        return problem.Source.Policy.HasRandomAccess
            && rows >= NearlyAll * problem.Statistics.Rows
            && state <= problem.Resources.WorkingMemory;
    }

    /// <summary>Asks the next pass for samples of about these sizes. A size of 0 keeps the current sample.</summary>
    public void Request(double hessianRows, double batchRows, WorkingSet? set = null, double[]? diagonal = null, double meanCurvature = 0)
    {
        hessianRows = ToDraw(hessianRows, ref _hessian);
        batchRows = ToDraw(batchRows, ref _batches);
        _plan =
            hessianRows + batchRows == 0
                ? null
                : new SamplePlan(hessianRows, batchRows, SplitMix.At(seed, _draws++), MostBytes)
                {
                    Set = set,
                    Diagonal = diagonal,
                    MeanCurvature = meanCurvature,
                };
    }

    /// <summary>The Hessian sample. If there is none, or all rows would do better, that is put right first.</summary>
    public RowSource HessianRowsAt(Snapshot snapshot, double rows)
    {
        if (WouldBeExact(rows))
            Replace(ref _hessian, problem.Source);
        while (_hessian is null)
            DrawNow(snapshot, rows, 0);
        return _hessian;
    }

    /// <summary>The pool that the paper's batches S are picked from. If there is none, it is drawn first.</summary>
    public RowSource BatchRowsAt(Snapshot snapshot, double rows)
    {
        if (WouldBeExact(rows))
            Replace(ref _batches, problem.Source);
        while (_batches is null)
            DrawNow(snapshot, 0, rows);
        return _batches;
    }

    /// <summary>A snapshot whose pass also draws the requested samples.</summary>
    public Snapshot Take(WorkingSet set, double[] point) =>
        Snapshot.Take(set, point, _plan is null ? null : new ImportanceSampler(problem, _plan));

    /// <summary>Takes over what an accepted snapshot drew, and gives the snapshot back.</summary>
    public Snapshot Adopt(Snapshot snapshot)
    {
        if ((snapshot.Observer as ImportanceSampler)?.Take() is not { } drawn)
            return snapshot;
        if (drawn.Hessian is not null)
            Replace(ref _hessian, drawn.Hessian);
        if (drawn.Batches is not null)
            Replace(ref _batches, drawn.Batches);

        _plan = null;
        return snapshot;
    }

    public void Dispose()
    {
        Replace(ref _hessian, null);
        Replace(ref _batches, null);
    }

    /// <summary>A pass of its own, for the rare case that the snapshot's pass drew nothing usable.</summary>
    private void DrawNow(Snapshot snapshot, double hessianRows, double batchRows)
    {
        if (MostRows < 1)
        {
            throw new InsufficientMemoryException(
                "A single row is too large for the memory that the fit has left for samples. Raise MaximumMemoryInBytes."
            );
        }
        Request(hessianRows, batchRows, snapshot.Set);
        Adopt(Take(snapshot.Set, snapshot.Point)).Dispose();
    }

    private double ToDraw(double rows, ref RowSource? sample)
    {
        if (rows == 0)
            return 0;
        if (!WouldBeExact(rows))
            return Math.Min(rows, MostRows);
        Replace(ref sample, problem.Source);
        return 0;
    }

    private void Replace(ref RowSource? sample, RowSource? next)
    {
        if (sample != problem.Source)
            sample?.Dispose();
        sample = next;
    }
}
