using Microsoft.ML.Trainers.ProxSqn.Losses;
using ProxSqn.Tests.Kernels;

namespace ProxSqn.Tests.Losses;

public class LossTests
{
    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void ValueSlopeAndCurvatureMatchTheDefinition(LossKind kind)
    {
        const double Step = 1e-4;
        using var buffers = new Buffers(1);
        var loss = Rig.LossOf(kind);
        foreach (var y in Table.Random(kind, 1, 60, 3).Y)
        {
            double[] z = [.. buffers.Numbers(loss.Outputs).Select(margin => 2 * margin)],
                direction = buffers.Numbers(loss.Outputs);
            var row = Evaluate(loss, y, z);
            var curved = Buffers.Padded(direction)[..loss.Stride];
            loss.MultiplyByCurvature(row.Curvatures, curved);
            double At(double t) => Naive.Loss(kind, y, [.. z.Zip(direction, (margin, change) => margin + t * change)]);
            Expect.Close(At(0), row.Values[0], 1e-13);
            Expect.Close((At(Step) - At(-Step)) / (2 * Step), Dot(direction, row.Slopes), 1e-6);
            Expect.Close((At(Step) - 2 * At(0) + At(-Step)) / (Step * Step), Dot(direction, curved), 1e-4);
        }
    }

    /// <summary>At the dual point θ′ = loss′(z′), the Fenchel gap is the Bregman divergence from z′ to z.</summary>
    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void FenchelGapIsATightUpperBound(LossKind kind)
    {
        using var buffers = new Buffers(2);
        var (loss, tight) = (Rig.LossOf(kind), 0);
        foreach (var (y, distance) in Table.Random(kind, 2, 200, 3).Y.Select((y, i) => (y, i % 2 == 0 ? 1 : 0.01)))
        {
            double[] z = buffers.Numbers(loss.Outputs),
                away = [.. buffers.Numbers(loss.Outputs).Select(change => distance * change)];
            LossChunk here = Evaluate(loss, y, z),
                there = Evaluate(loss, y, [.. z.Zip(away, (margin, change) => margin + change)]);
            var exact = here.Values[0] - there.Values[0] + Dot(away, there.Slopes);
            var shifts = there.Slopes[..loss.Stride].ToArray().Zip(here.Slopes.ToArray(), (to, from) => to - from);
            var bound = loss.FenchelGap(here, 0, shifts.ToArray());
            Assert.True(bound >= exact - 1e-12, $"{bound} < {exact}");
            tight += distance < 1 && bound <= 1.05 * exact + 1e-12 ? 1 : 0;
        }
        Assert.InRange(tight, 95, 100);
    }

    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void HugeMarginsStayFinite(LossKind kind)
    {
        var loss = Rig.LossOf(kind);
        foreach (var margin in new[] { -1e6, 1e6 })
        {
            var row = Evaluate(loss, 1, [margin, .. new double[loss.Outputs - 1]]);
            Assert.All([row.Values[0], row.Slopes[0], row.Curvatures[0]], value => Assert.True(double.IsFinite(value)));
        }
    }

    private static double Dot(double[] a, Span<double> b) => a.Zip(b.ToArray(), (x, y) => x * y).Sum();

    private static LossChunk Evaluate(Loss loss, double y, double[] z)
    {
        var row = new LossChunk(
            1,
            Buffers.Padded([y]).AsSpan(0, 8),
            Buffers.Padded(z).AsSpan(0, 8),
            new double[8],
            new double[8],
            new double[8]
        );
        loss.Evaluate(row);
        return row;
    }
}
