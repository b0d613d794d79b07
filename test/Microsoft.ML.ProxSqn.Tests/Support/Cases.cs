using System.Runtime.CompilerServices;

namespace ProxSqn.Tests;

internal static class Cases
{
    /// <summary>A theory's data, from a tuple of arguments for each case.</summary>
    public static IEnumerable<object[]> Of<T>(IEnumerable<T> tuples)
        where T : ITuple => tuples.Select(tuple => Enumerable.Range(0, tuple.Length).Select(i => tuple[i]).ToArray());
}
