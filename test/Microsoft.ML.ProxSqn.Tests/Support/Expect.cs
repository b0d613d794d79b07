using CsCheck;

namespace ProxSqn.Tests;

internal static class Expect
{
    /// <summary>
    /// Each value within <paramref name="tolerance"/> of its expected one, relative to that or to <paramref name="unit"/>.
    /// </summary>
    public static void Close(IEnumerable<double> expected, IEnumerable<double> actual, double tolerance, double unit = 1)
    {
        var (wanted, found) = (expected.ToList(), actual.ToList());
        Assert.Equal(wanted.Count, found.Count);
        for (var i = 0; i < wanted.Count; i++)
            Assert.True(
                Math.Abs(wanted[i] - found[i]) <= tolerance * Math.Max(unit, Math.Abs(wanted[i])),
                $"[{i}]: expected {wanted[i]:R}, found {found[i]:R}"
            );
    }

    public static void Close(double expected, double actual, double tolerance, double unit = 1) =>
        Close([expected], [actual], tolerance, unit);

    /// <summary>Two converged fits of one problem differ by no more than the default tolerance.</summary>
    public static void SameOptimum(TrainingReport expected, TrainingReport actual, double tolerance = 1e-6) =>
        Close(expected.Objective, actual.Objective, tolerance, expected.NullObjective);

    /// <summary>A fit's duality gap is no less than its real error.</summary>
    public static void GapBoundsError(TrainingReport optimum, TrainingReport report) =>
        Assert.True(report.DualityGap >= (report.Objective - optimum.Objective) / optimum.NullObjective - 1e-12, report.ToString());

    public static void Error<TException>(Action action, params string[] phrases)
        where TException : Exception
    {
        var message = Assert.ThrowsAny<TException>(action).Message;
        foreach (var phrase in phrases)
            Assert.Contains(phrase, message);
    }

    /// <summary>The report has one warning, with these phrases in it.</summary>
    public static void Warning(TrainingReport report, params string[] phrases) =>
        Assert.All(phrases, phrase => Assert.Contains(phrase, Assert.Single(report.Warnings)));

    /// <summary>Checks a property on the same generated cases in every run.</summary>
    public static void ForAll<T>(Gen<T> generator, int cases, Action<T> property)
    {
        for (var i = 0; i < cases; i++)
            generator.Sample(property, seed: new PCG(1, (ulong)i).ToString(), iter: 1, threads: 1);
    }

    /// <summary>Checks a property on small problems of many shapes, tall and wide.</summary>
    public static void ForTables(LossKind loss, Action<Table, Random> property) =>
        ForAll(
            Gen.Select(Gen.Int[0, 1 << 20], Gen.Int[12, 160], Gen.Int[1, 40]),
            12,
            shape => property(Table.Random(loss, shape.Item1, shape.Item2, shape.Item3), new Random(shape.Item1))
        );
}
