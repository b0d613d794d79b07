namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The loss's Hessian on a working set, estimated from a sample. It is used only through products with it.</summary>
internal abstract class Hessian : IDisposable
{
    public abstract double[] Diagonal { get; }

    /// <summary>Each coordinate's entry with the bias of its own output, if this form knows them.</summary>
    public virtual double[]? WithBias => null;

    /// <summary>About how wrong rounding can make its eigenvalues, relative to its diagonal.</summary>
    public abstract double Rounding { get; }

    /// <summary>The share of a residual below which a solve would only chase its errors, with a digit to spare.</summary>
    public virtual double Precision => 100 * Rounding * Rounding;

    /// <summary>What reading one of its columns costs, as a share of a product. At 1, sweeps over the coordinates are out of reach.</summary>
    public virtual double ColumnCost => 0.3;

    /// <summary>Whether the next Hessian may take entries from it, so that it should be kept until that is built.</summary>
    public virtual bool IsOfUseToNext => false;

    /// <summary>How many products with it the solver has taken, counting a sweep over the coordinates as one.</summary>
    public int Products { get; set; }

    /// <summary>How many of the sample's rows have coordinate i's column, if that is a rare one.</summary>
    public abstract int Hits(int i);

    /// <summary>H·δ, on all threads. Where <paramref name="wanted"/> is given, the other entries may be left as they are.</summary>
    public abstract void Multiply(double[] direction, double[] product, bool[]? wanted = null);

    public abstract HessianProduct NewProduct();

    public abstract void Dispose();
}

/// <summary>H·δ for a δ that starts at zero and changes one coordinate at a time.</summary>
internal abstract class HessianProduct : IDisposable
{
    /// <summary>δ ← 0</summary>
    public abstract void Clear();

    /// <summary>δᵢ ← δᵢ + amount</summary>
    public abstract void Move(int i, double amount);

    /// <summary>(H·δ)ᵢ</summary>
    public abstract double Slope(int i);

    public abstract void Dispose();
}
