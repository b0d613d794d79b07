using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Claim counts and amounts of simulated insurance policies, each insured for a different time.</summary>
internal static class Counts
{
    public static void Run(MLContext mlContext)
    {
        var random = new Random(1);
        var data = mlContext.Data.LoadFromEnumerable(Enumerable.Range(0, 50_000).Select(_ => Simulate(random)).ToList());
        var features = mlContext
            .Transforms.Categorical.OneHotEncoding("Area")
            .Append(mlContext.Transforms.Concatenate("Features", "Area", "Age", "ShoeSize"));

        // The weights describe a rate a year, and the score is that rate times the policy's years.
        var poisson = mlContext.Regression.Trainers.ProxSqnPoissonRegression(labelColumnName: "Claims");
        var frequency = features.Append(poisson.WithExposure("Years")).Fit(data);
        Console.WriteLine("The true effects are -0.02 a year of age and +0.5 in the city.");
        Console.WriteLine(frequency.GetTrainingReport());

        var tweedie = mlContext.Regression.Trainers.ProxSqnTweedieRegression(
            new ProxSqnTweedieRegressionTrainer.Options { LabelColumnName = "Amount", Power = 1.5 }
        );
        var cost = features.Append(tweedie.WithExposure("Years")).Fit(data);
        Console.WriteLine(cost.GetTrainingReport());

        using var claims = mlContext.Model.CreatePredictionEngine<Policy, Prediction>(frequency);
        using var amount = mlContext.Model.CreatePredictionEngine<Policy, Prediction>(cost);
        Console.WriteLine("A 30-year-old in the city truly has 0.549 claims a year, which cost 494.");
        foreach (var (term, years) in new[] { ("a year", 1.0), ("a month", 1.0 / 12) })
        {
            var policy = new Policy("City", Age: 30, ShoeSize: 42, years);
            Console.WriteLine(
                $"Predicted for {term}: {claims.Predict(policy).Score:F3} claims, which cost {amount.Predict(policy).Score:F0}."
            );
        }
    }

    private static Policy Simulate(Random random)
    {
        var (area, age, years) = (random.GetItems(["City", "Town", "Country"], 1)[0], random.Next(18, 80), 0.1 + 3 * random.NextDouble());
        var rate = Math.Exp(-0.5 - 0.02 * age + (area == "City" ? 0.5 : 0));
        var (claims, amount) = (0, 0.0);
        for (var time = Exponential() / rate; time < years; time += Exponential() / rate)
            (claims, amount) = (claims + 1, amount + 900 * Exponential());
        return new Policy(area, age, random.Next(35, 48), years, claims, amount);

        double Exponential() => -Math.Log(1 - random.NextDouble());
    }

    private sealed record Policy(string Area, float Age, float ShoeSize, double Years, int Claims = 0, double Amount = 0);

    private sealed class Prediction
    {
        public float Score { get; set; }
    }
}
