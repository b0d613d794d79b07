using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using static System.Runtime.InteropServices.NativeLibrary;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>
/// Blocks in a temporary file that only this user can read, and that goes when its handle closes, however the process ends.
/// It is read with positional reads, as mapped pages would count towards the working set.
/// </summary>
internal sealed class SpilledBlocks : IBlockStore
{
    /// <summary>RLIMIT_FSIZE, which has this number on Linux and macOS.</summary>
    private const int FileSizeResource = 1;

    private readonly Resources _resources;
    private readonly FileStream _file;
    private readonly List<(long Position, int Size, long FirstRow)> _directory = [];
    private readonly ulong _sizeLimit = FileSizeLimit();
    private long _length,
        _rows;

    public SpilledBlocks(Resources resources, string folder)
    {
        _resources = resources;
        var path = Path.Combine(folder, $"proxsqn-{Guid.NewGuid():N}.rows");
        new FileInfo(path).Directory!.Create();
        var options = new FileStreamOptions
        {
            Mode = FileMode.CreateNew,
            Access = FileAccess.ReadWrite,
            Share = FileShare.None,
            BufferSize = 0,
        };
        if (OperatingSystem.IsWindows())
            options.Options = FileOptions.DeleteOnClose;
        else
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        _file = new FileStream(path, options);
        if (!OperatingSystem.IsWindows())
            File.Delete(path);
    }

    public int BlockCount => _directory.Count;

    public void Add(RowBlock block)
    {
        // A write at the limit does not fail as on a full disk: it raises SIGXFSZ, which ends the process.
        if ((ulong)(_length + block.Size) > _sizeLimit)
            throw new IOException(FormattableString.Invariant($"'ulimit -f' limits this process's files to {_sizeLimit:N0} bytes"));
        RandomAccess.Write(_file.SafeFileHandle, block.Bytes, _length);
        _directory.Add((_length, block.Size, _rows));
        _length += block.Size;
        _rows += block.Count;
    }

    public void Visit(int lanes, Action<int, IEnumerable<RowBlock>> visit) => _resources.For(lanes, lane => visit(lane, Lane(lane, lanes)));

    public void Dispose() => _file.Dispose();

    private static unsafe ulong FileSizeLimit()
    {
        // The soft limit comes first, and fills at least a word of the two that are set aside for each limit.
        var limits = stackalloc nuint[4];
        return
            TryGetExport(GetMainProgramHandle(), "getrlimit", out var getLimits)
            && ((delegate* unmanaged<int, nuint*, int>)getLimits)(FileSizeResource, limits) == 0
            && limits[0] != nuint.MaxValue
            ? limits[0]
            : ulong.MaxValue;
    }

    private IEnumerable<RowBlock> Lane(int lane, int lanes)
    {
        for (var b = lane; b < _directory.Count; b += lanes)
        {
            using var block = Read(b);
            yield return block;
        }
    }

    private unsafe RowBlock Read(int index)
    {
        var (position, size, firstRow) = _directory[index];
        var slab = _resources.Arena.Rent(size);
        for (var done = 0; done < size;)
        {
            var read = RandomAccess.Read(_file.SafeFileHandle, new Span<byte>(slab.Bytes + done, size - done), position + done);
            done +=
                read > 0 ? read : throw new EndOfStreamException("The temporary file of rows was cut short. Choose another SpillFolder.");
        }
        return new RowBlock(slab) { FirstRow = firstRow };
    }
}
