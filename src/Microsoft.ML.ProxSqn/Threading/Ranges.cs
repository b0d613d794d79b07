using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Threading;

/// <summary>Work on the numbers from <paramref name="first"/> to below <paramref name="end"/>, as one of several parts.</summary>
internal delegate void RangeWork(int part, int first, int end);

/// <summary>Loops over a range, in parts that depend on the amount of work alone.</summary>
internal static class Ranges
{
    /// <summary>Nanoseconds that make a part worth handing to another thread.</summary>
    private const double PartWork = 25_000;

    /// <summary>Into how many parts to split this many nanoseconds of work, if the parts need no sums of their own.</summary>
    public static int Parts(double work) => (int)Math.Clamp(work / PartWork, 1, Resources.MostLanes);

    public static void ForRanges(this Resources resources, int count, int parts, RangeWork work)
    {
        if (parts == 1)
            work(0, 0, count);
        else
            InParts(resources, count, parts, work);
    }

    /// <summary>The same with the parts' ends given, for items of unequal cost.</summary>
    public static void ForRanges(this Resources resources, int[] ends, RangeWork work) =>
        resources.For(ends.Length, part => work(part, part == 0 ? 0 : ends[part - 1], ends[part]));

    /// <summary>The ends of parts with about equal shares of the items' total cost.</summary>
    [MethodImpl(Jit.Hot)]
    public static int[] Balanced(int count, int parts, double total, Func<int, double> cost)
    {
        var (ends, done, item) = (new int[parts], 0.0, 0);
        for (var part = 0; part < parts - 1; part++)
        {
            while (item < count && done < total * (part + 1) / parts)
                done += cost(item++);
            ends[part] = item;
        }
        ends[^1] = count;
        return ends;
    }

    /// <summary>Apart, so that a loop of one part allocates no closure.</summary>
    private static void InParts(Resources resources, int count, int parts, RangeWork work) =>
        resources.For(parts, part => work(part, (int)((long)count * part / parts), (int)((long)count * (part + 1) / parts)));
}
