using System.Numerics;

namespace ProxSqn.Tests;

/// <summary>A cluster whose ranks are threads.</summary>
internal static class Ranks
{
    public static T[] Run<T>(int size, Func<IAllReduce, T> work) => Task.WhenAll(Start(size, work)).GetAwaiter().GetResult();

    public static Task<T>[] Start<T>(int size, Func<IAllReduce, T> work)
    {
        var (barrier, terms) = (new Barrier(size), new object[size]);
        return
        [
            .. Enumerable
                .Range(0, size)
                .Select(rank => Task.Factory.StartNew(() => work(new ThreadRank(rank, barrier, terms)), TaskCreationOptions.LongRunning)),
        ];
    }

    private sealed class ThreadRank(int rank, Barrier barrier, object[] terms) : IAllReduce
    {
        public int Rank => rank;

        public int Size => terms.Length;

        public void Sum(Span<double> values) => Add(values);

        public void Sum(Span<long> values) => Add(values);

        private void Add<T>(Span<T> values)
            where T : INumber<T>
        {
            terms[rank] = values.ToArray();
            Assert.True(barrier.SignalAndWait(TimeSpan.FromMinutes(1)), "a rank was left waiting");
            values.Clear();
            foreach (var term in terms.Cast<T[]>())
            {
                Assert.Equal(values.Length, term.Length);
                for (var i = 0; i < term.Length; i++)
                    values[i] += term[i];
            }
            Assert.True(barrier.SignalAndWait(TimeSpan.FromMinutes(1)), "a rank was left waiting");
        }
    }
}
