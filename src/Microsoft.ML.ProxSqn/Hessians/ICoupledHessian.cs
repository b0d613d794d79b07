using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>A coupled loss's way to its Hessian, which is no sum over single rows.</summary>
internal interface ICoupledHessian : ICoupledLoss
{
    Hessian Matrix<T>(HessianSample sample)
        where T : unmanaged, INumberBase<T>;

    /// <summary>The form that is known by whole products alone.</summary>
    Hessian Products(HessianSample sample);
}
