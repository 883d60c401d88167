package project

import (
	"context"
	"path"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/host/script"
)

// ExistingKind says what is at a path.
type ExistingKind int

// The zero ExistingKind is the most careful one.
const (
	NotKnown ExistingKind = iota // the host could not be asked
	NoFile
	RegularFile
	LargeFile // over the limit, so only its size is known
	UnreadableFile
	SpecialFile // a folder, a device or a pipe
)

// Existing is what a host says is at a path.
type Existing struct {
	Kind    ExistingKind
	Size    int64
	Content string // of a RegularFile
	// RealPath is where the path leads, if it goes through a link. Nothing need be there yet.
	RealPath string
}

const (
	peekTimeout = 15 * time.Second
	peekMarker  = "\niris-peek " // the account's start-up files may print too
	peekSlack   = 64 << 10       // room for that, and for a file that grows meanwhile
)

// peekScript prints a word for what is at $file, with links followed, or a large file's
// size. Then come the real path and a NUL, and then a file of up to $limit bytes.
//
// resolve, of sh/inbox.sh, stops at a name that does not exist, which a write would make.
// So such names are set aside in $missing, and put back after the real path of the rest.
const peekScript = `say() { printf '\niris-peek %s\n%s\000' "$1" "$real"; }
name=$file missing= rounds=0
until resolve "$name"; do
	[ "$links" -lt 40 ] && [ $((rounds += 1)) -lt 40 ] || exit 0
	while [ -n "$name" ] && [ ! -e "$name" ] && [ ! -L "$name" ]; do
		case $name in */*) ;; *) exit 0 ;; esac
		missing=/${name##*/}$missing
		name=${name%/*}
	done
	name=${name:-/}
done
real=${real%/}$missing
if [ ! -e "$file" ]; then
	say none
elif [ ! -f "$file" ]; then
	say special
elif ! size=$(wc -c <"$file"); then
	say unreadable
elif [ $(($size)) -gt "$limit" ]; then
	say "large $(($size))"
else
	say file
	cat <"$file"
fi
`

// Peek looks at an absolute path on the host, in or out of the folder, so that a
// person can see where a write lands and what it replaces.
// The content is for that person alone.
func (f Folder) Peek(ctx context.Context, path string, limit int) Existing {
	t, ok := f.Config.Teams[f.Team]
	if ok && runtime.GOOS == "windows" && !t.IsRemote() {
		path, ok = shellSpelling(path)
	}
	// Claude sends the path as it will use it. Any other spelling may be another file to a shell.
	if !ok || !strings.HasPrefix(path, "/") || path != strings.TrimSpace(path) || strings.Contains(path, "/../") || strings.ContainsRune(path, 0) {
		return Existing{}
	}
	ctx, cancel := context.WithTimeout(ctx, peekTimeout)
	defer cancel()
	out, err := f.Run(ctx, peekAt(path, limit), limit+peekSlack)
	if err != nil {
		f.Log.Warn().Str("team", f.Team).Err(err).Msg("cannot tell what a write would replace")
		return Existing{}
	}
	return parsePeek(out, path)
}

func peekAt(path string, limit int) string {
	return "file=" + script.Quote(path) + " limit=" + strconv.Itoa(limit) + "\n" + script.Functions("inbox") + peekScript
}

// parsePeek reads what peekScript has printed about file.
func parsePeek(out, file string) Existing {
	_, answer, _ := strings.Cut(out, peekMarker)
	line, rest, _ := strings.Cut(answer, "\n")
	realPath, content, whole := strings.Cut(rest, "\x00")
	if !whole {
		return Existing{}
	}
	found := existingOf(line, content)
	if path.Clean(realPath) != path.Clean(file) {
		found.RealPath = realPath
	}
	return found
}

func existingOf(line, content string) Existing {
	word, number, _ := strings.Cut(line, " ")
	switch word {
	case "none":
		return Existing{Kind: NoFile}
	case "special":
		return Existing{Kind: SpecialFile}
	case "unreadable":
		return Existing{Kind: UnreadableFile}
	case "file":
		return Existing{Kind: RegularFile, Size: int64(len(content)), Content: content}
	case "large":
		if size, err := strconv.ParseInt(number, 10, 64); err == nil {
			return Existing{Kind: LargeFile, Size: size}
		}
	}
	return Existing{}
}
