using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Subproblems;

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
        Snapshot At(double t) => Snapshot.Take(rig.Set, [.. point.Zip(direction, (x, change) => x + t * change)]);
        using var sample = new HessianSample(At(0), rig.Problem.Source);
        using Hessian hessian = form switch
        {
            "doubles" => new GramHessian<double>(sample, 1e7),
            "floats" => new GramHessian<float>(sample, 1e7),
            _ => loss == LossKind.Softmax ? new ClassColumnHessian(sample) : new ColumnHessian(sample),
        };

        using var product = hessian.NewProduct();
        int[] all = [.. Enumerable.Range(0, point.Length)];
        Array.ForEach(all, i => product.Move(i, direction[i]));
        var whole = new double[all.Length];
        hessian.Multiply(direction, whole);
        if (sparse && loss == LossKind.Softmax)
        {
            using var rows = new SetRows(sample);
            var byRows = new double[all.Length];
            RowProduct.Multiply(sample, rows, direction, byRows);
            Expect.Close(whole, byRows, 1e-6);
        }
        Expect.Close(all.Select(product.Slope), whole, 1e-6);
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
                if (hessian.WithBias is { } withBias)
                    Expect.Close(withBias[i], product.Slope(rig.Set.IndexOf(rig.Problem.Width, rig.Set.Outputs[i])), 1e-6);
            }
        );
    }

    [Fact]
    public void SampledPairsOfClassesStayNearTheHessian()
    {
        var random = new Random(2);
        using var rig = new Rig(Table.Random(LossKind.Softmax, 1, 20_000, 45, density: 0.08) with { IsSparse = true });
        using var snapshot = Snapshot.Take(rig.Set, rig.RandomPoint(random, 0.5));
        using var sample = new HessianSample(snapshot, rig.Problem.Source);
        using GramHessian<float> exact = new(sample, 1e7),
            quick = new(sample, 1e7, samplesPairs: true);
        double[] direction = rig.RandomPoint(random, 1),
            wanted = new double[rig.Set.Count],
            found = new double[rig.Set.Count];
        exact.Multiply(direction, wanted);
        quick.Multiply(direction, found);
        Assert.InRange(wanted.Zip(found, (a, b) => (a - b) * (a - b)).Sum() / wanted.Sum(a => a * a), 1e-10, 0.01);
    }

    [Fact]
    public void ADrawnSampleEstimatesTheHessianAndKeepsTheRowsOfRareFeatures()
    {
        var table = Table.Random(LossKind.Squared, 2, 40_000, 6);
        for (var i = 0; i < table.X.Length; i++)
            table.X[i][5] = i % 4000 == 17 ? 1 : 0;
        using var rig = new Rig(table.SortedByLabel());
        using var snapshot = Snapshot.Take(
            rig.Set,
            new double[rig.Set.Count],
            new ImportanceSampler(rig.Problem, new SamplePlan(4000, 0, 3, 1 << 24))
        );
        using var sample = new HessianSample(snapshot, ((ImportanceSampler)snapshot.Observer).Take().Hessian);
        using var hessian = new GramHessian<double>(sample, 0);
        Assert.InRange(sample.Rows.Totals.Rows, 3000, 4400);
        Expect.Close(hessian.Diagonal.Select(_ => 1.0), hessian.Diagonal, 0.1);
        Assert.Equal(10, hessian.Hits(rig.Set.IndexOf(5, 0)));
    }

    [Fact]
    public void OneStepAlongAValleyHandsAWeightToTheBetterOfTwoNearCopies()
    {
        var table = Table.Random(LossKind.Squared, 4, 200, 2);
        var random = new Random(4);
        for (var i = 0; i < table.X.Length; i++)
            (table.X[i][1], table.Y[i]) = (table.X[i][0] * (1 + 0.01f * random.NextSingle()), 1000 * table.X[i][0]);
        using var rig = new Rig(table, l1: 0.01);
        using var start = Snapshot.Take(rig.Set, [0.3, 0.3, 0]);
        using var model = new QuadraticModel(start, rig.Problem.Source, null, new HessianCosts(rig.Set, precise: true, 20));
        using var metric = model.ForProof();
        using var problem = new Subproblem(metric, rig.Set.Regularizer, start.Point, start.Gradient, 1, rig.Set) { MostDecrease = 1 };
        new CollinearPairs(problem).Sweep();
        Expect.Close(0.6, problem.Point[0], 1e-3);
        Assert.Equal(0, problem.Point[1]);
    }

    [Fact]
    public void TheScaledProxMeetsItsOptimalityConditionsOnCollinearColumns()
    {
        var table = Table.Random(LossKind.Squared, 3, 30, 60);
        foreach (var row in table.X)
            row[1] = row[0];
        using var rig = new Rig(table, l1: 0.01);
        using var start = Snapshot.Take(rig.Set, new double[rig.Set.Count]);
        using var model = new QuadraticModel(start, rig.Problem.Source, null, new HessianCosts(rig.Set, precise: true, 20));
        using var metric = model.ForProof();
        using var prox = new ScaledProx(metric, rig.Set.Regularizer, start.Point, start.Gradient, 1, rig.Set, double.PositiveInfinity);
        prox.Refine(1e-22);

        // The model of a quadratic is exact, so the true gradient judges the step.
        using var end = Snapshot.Take(rig.Set, prox.Point);
        Assert.InRange(end.Violations.Total, 0, 1e-18);
        Expect.Close(start.Objective - end.Objective, prox.Assess().Decrease, 1e-9);
    }
}
