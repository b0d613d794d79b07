using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace ProxSqn.Tests.Kernels;

public class SparseIndicesTests
{
    [Fact]
    public void EveryFaultAtEveryPlaceIsFound()
    {
        Assert.True(SparseIndices.RiseWithin([], 1));
        for (var length = 1; length < 70; length++)
        {
            var width = 2 * length;
            for (var at = 0; at < length; at++)
            {
                foreach (var index in new[] { int.MinValue, -1, 2 * at - 2, 2 * at - 1, 2 * at + 1, 2 * at + 2, width, int.MaxValue })
                {
                    int[] indices = [.. Enumerable.Range(0, length).Select(i => i == at ? index : 2 * i)];
                    var rises = indices.Prepend(-1).Zip(indices.Append(width)).All(pair => pair.First < pair.Second);
                    Assert.Equal(rises, SparseIndices.RiseWithin(indices, width));
                }
            }
        }
    }
}
