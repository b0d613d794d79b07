namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// Steele, Lea and Flood's generator. Its nth number costs the same as its next one, so a draw can depend on a row's number
/// rather than on the thread that reaches the row.
/// </summary>
internal struct SplitMix(ulong seed)
{
    private const ulong Increment = 0x9E3779B97F4A7C15;
    private ulong _state = seed;

    /// <summary>The nth number of the sequence that starts at <paramref name="seed"/>. It serves as the seed of another.</summary>
    [MethodImpl(Jit.Inline)]
    public static ulong At(ulong seed, long n)
    {
        var z = seed + (ulong)(n + 1) * Increment;
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
        return z ^ (z >> 31);
    }

    /// <summary>The nth number, scaled to [0, 1).</summary>
    [MethodImpl(Jit.Inline)]
    public static double UniformAt(ulong seed, long n) => (long)(At(seed, n) >> 11) * (1.0 / (1L << 53));

    [MethodImpl(Jit.Inline)]
    public double NextUniform() => UniformAt(_state += Increment, 0);

    [MethodImpl(Jit.Inline)]
    public int Next(int count) => (int)(NextUniform() * count);

    [MethodImpl(Jit.Hot)]
    public void Shuffle(int[] items, int count)
    {
        for (var i = count - 1; i > 0; i--)
        {
            var other = Next(i + 1);
            (items[i], items[other]) = (items[other], items[i]);
        }
    }
}
