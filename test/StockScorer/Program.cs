// Scores an .idv file with each saved model, one line of scores a model, in a process that has ML.NET and no ProxSqn.
using System.Globalization;
using Microsoft.ML;
using Microsoft.ML.Data;

if (Directory.GetFiles(AppContext.BaseDirectory, "*ProxSqn*").Length > 0)
    throw new InvalidOperationException("ProxSqn is within reach, so this proves nothing.");
var context = new MLContext();
foreach (var name in args)
{
    var scored = context.Model.Load(name + ".zip", out _).Transform(context.Data.LoadFromBinary(name + ".idv"));
    var scores =
        scored.Schema["Score"].Type is VectorDataViewType
            ? scored.GetColumn<float[]>("Score").SelectMany(row => row)
            : scored.GetColumn<float>("Score");
    Console.WriteLine(string.Join(' ', scores.Select(score => score.ToString("R", CultureInfo.InvariantCulture))));
}
