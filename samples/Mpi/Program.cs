// Every rank trains on its own shard, and all of them get the model of the whole data:
//   dotnet build samples/Mpi -o artifacts/mpi && mpiexec -n 4 --bind-to none dotnet artifacts/mpi/Mpi.dll
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;

using var cluster = MpiCluster.Initialize();
var mlContext = new MLContext(seed: 1);

// A real job would load its own file, such as $"part-{cluster.Rank}.csv". Here each rank takes a stretch of one small file.
var data = SampleData.Load(mlContext, "breast-cancer", DataKind.Boolean);
var rowsEach = data.GetColumn<bool>("Label").Count() / cluster.Size + 1;
var shard = mlContext.Data.TakeRows(cluster.Rank == 0 ? data : mlContext.Data.SkipRows(data, cluster.Rank * rowsEach), rowsEach);

var options = new ProxSqnLogisticRegressionBinaryTrainer.Options { Cluster = cluster };
var model = mlContext.BinaryClassification.Trainers.ProxSqnLogisticRegression(options).Fit(shard);
if (cluster.Rank == 0)
    Console.WriteLine($"Trained on {cluster.Size} ranks.\n{model.GetTrainingReport()}");
