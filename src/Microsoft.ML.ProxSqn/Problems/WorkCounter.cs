namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>Counts the rows that a fit works through. Folds may add to it at the same time.</summary>
internal sealed class WorkCounter
{
    private long _passes,
        _passRows,
        _miniBatchRows,
        _hessianRows,
        _checkedRows;

    public long Passes => _passes;

    public long PassRows => _passRows;

    public long MiniBatchRows => _miniBatchRows;

    public long HessianRows => _hessianRows;

    /// <summary>All rows so far, with the sampled ones that line searches and the certificate went over again.</summary>
    public long AllRows => _passRows + _miniBatchRows + _hessianRows + _checkedRows;

    public void AddPasses(int passes, long rows)
    {
        Interlocked.Add(ref _passes, passes);
        Interlocked.Add(ref _passRows, passes * rows);
    }

    /// <summary>Adds the work that was done on a pool, each pass over which was one mini-batch.</summary>
    public void AddPool(WorkCounter pool)
    {
        AddMiniBatch(pool._passRows + pool._miniBatchRows);
        AddHessian(pool._hessianRows);
        AddCheck(pool._checkedRows);
    }

    public void AddMiniBatch(long rows) => Interlocked.Add(ref _miniBatchRows, rows);

    public void AddHessian(long rows) => Interlocked.Add(ref _hessianRows, rows);

    public void AddCheck(long rows) => Interlocked.Add(ref _checkedRows, rows);
}
