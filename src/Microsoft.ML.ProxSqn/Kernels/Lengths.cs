namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>The one check that a kernel makes of a span before it takes its address.</summary>
internal static class Lengths
{
    [MethodImpl(Jit.Inline)]
    public static void Require(int length, long needed)
    {
        if (length < needed)
            Throw(length, needed);
    }

    private static void Throw(int length, long needed) =>
        throw new ArgumentException($"A kernel needs {needed} elements, but was given {length}.");
}
