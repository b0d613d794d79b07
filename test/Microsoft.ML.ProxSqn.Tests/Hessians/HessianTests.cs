using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Sampling;

namespace ProxSqn.Tests.Hessians;

public class HessianTests
{
    public static IEnumerable<object[]> Forms =>
        Cases.Of(
            from loss in new[] { LossKind.Logistic, LossKind.Softmax }
            from sparse in (bool[])[false, true]
            from form in (string[])["doubles", "floats", "columns"]
            select (loss, sparse, form)
        );

    [Theory]
    [MemberData(nameof(Forms))]
    public void EveryFormIsTheDerivativeOfTheGradient(LossKind loss, bool sparse, string form)
    {
        const double Step = 1e-5;
        var random = new Random(1);
        using var rig = new Rig(Table.Random(loss, 1, 5000, 45, density: 0.08) with { IsSparse = sparse });
        double[] point = rig.RandomPoint(random, 0.2),
            direction = rig.RandomPoint(random, 1);
        Snapshot At(double t) => new(rig.Set, [.. point.Zip(direction, (x, change) => x + t * change)]);
        using var sample = new HessianSample(At(0), rig.Problem.Source, majorization: 0);
        using Hessian hessian = form switch
        {
            "doubles" => new MatrixHessian<double>(sample, 1e7),
            "floats" => new MatrixHessian<float>(sample, 1e7),
            _ => loss == LossKind.Softmax ? new ClassColumnHessian(sample, 1e7) : new ColumnHessian(sample, 1e7),
        };

        using var product = hessian.NewProduct();
        int[] all = [.. Enumerable.Range(0, point.Length)];
        product.Move(all, direction, all.Length);
        Expect.Close(
            At(Step).Gradient.Zip(At(-Step).Gradient, (up, down) => (up - down) / (2 * Step)),
            all.Select(product.Slope),
            form == "doubles" ? 1e-8 : 1e-5
        );
        Assert.All(
            all,
            i =>
            {
                product.Clear();
                product.Move(i, 1);
                Expect.Close(hessian.Diagonal[i], product.Slope(i), 1e-6);
            }
        );
    }

    [Fact]
    public void ADrawnSampleEstimatesTheHessianAndKeepsTheRowsOfRareFeatures()
    {
        var table = Table.Random(LossKind.Squared, 2, 40_000, 6);
        for (var i = 0; i < table.X.Length; i++)
            table.X[i][5] = i % 4000 == 17 ? 1 : 0;
        using var rig = new Rig(table.SortedByLabel());
        using var snapshot = new Snapshot(
            rig.Set,
            new double[rig.Set.Count],
            new ImportanceSampler(rig.Problem, new SamplePlan(4000, 0, 3, 1 << 24))
        );
        using var sample = new HessianSample(snapshot, ((ImportanceSampler)snapshot.Observer).Take().Hessian, majorization: 0);
        using var hessian = new MatrixHessian<double>(sample, 0);
        Assert.InRange(sample.Rows.Totals.Rows, 3000, 4400);
        Expect.Close(hessian.Diagonal.Select(_ => 1.0), hessian.Diagonal, 0.1);
        Assert.Equal(10, sample.Hits[rig.Set.IndexOf(5, 0)]);
    }

    [Fact]
    public void TheScaledProxMeetsItsOptimalityConditionsOnCollinearColumns()
    {
        var table = Table.Random(LossKind.Squared, 3, 30, 60);
        foreach (var row in table.X)
            row[1] = row[0];
        using var rig = new Rig(table, l1: 0.01);
        using var start = new Snapshot(rig.Set, new double[rig.Set.Count]);
        using var model = new QuadraticModel(start, rig.Problem.Source, 0, new HessianCosts(rig.Set, precise: true, 20));
        using var metric = model.ForProof();
        using var prox = new ScaledProx(metric, rig.Set.Terms, start.Point, start.Gradient, 1, rig.Resources);
        prox.Refine(1e-22);

        // The model of a quadratic is exact, so the true gradient judges the step.
        using var end = new Snapshot(rig.Set, prox.Point);
        Assert.InRange(end.Violations.Total, 0, 1e-18);
        Expect.Close(start.Objective - end.Objective, prox.Assess().Decrease, 1e-9);
    }
}
