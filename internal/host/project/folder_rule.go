package project

import (
	"context"
	"errors"
	"path"
	"strings"

	"github.com/iris-teams/iris/internal/host/script"
)

const folderListMarker = "\x00iris-folder\x00" // the account's start-up files may print too

// folderListScript prints the working folder as Claude sees it. It goes on with every
// name beside that folder, or beside one of its parents, that could differ from it only
// in case: those of the same length. Each field ends in a NUL, and an empty one ends the
// list. It fails rather than print more than script.MaxOutput. Only the shell of Git for
// Windows has "pwd -W".
const folderListScript = `real=$({ pwd -W || pwd -P; } 2>/dev/null && echo .) || exit 1
real=${real%??}
room=60000
printf '\000iris-folder\000%s\000' "$real"
while [ "$real" != "${real%/*}" ]; do
	name=${real##*/}
	real=${real%/*}
	for other in "$real"/* "$real"/.*; do
		other=${other##*/}
		[ ${#other} = ${#name} ] || continue
		room=$((room - ${#real} - ${#other} - 2))
		[ "$room" -gt 0 ] || exit 1
		printf '%s\000' "$real/$other"
	done
done
printf '\000'
`

// ForRule returns the folder's real path. It fails if a permission rule for that path
// would cover another folder too.
func (f Folder) ForRule(ctx context.Context) (string, error) {
	t, exists := f.Config.Teams[f.Team]
	if !exists {
		return "", errors.New("the team has left the config")
	}
	out, err := f.Run(ctx, script.Cd(t, f.Path)+" || exit 1\n"+folderListScript, script.MaxOutput)
	if err != nil {
		return "", err
	}
	return folderWithoutTwin(out)
}

// folderWithoutTwin reads what folderListScript has printed. Claude's rules ignore
// case, so a rule for src/app would also cover src/App, if there is one.
func folderWithoutTwin(out string) (string, error) {
	_, list, _ := strings.Cut(out, folderListMarker)
	list, whole := strings.CutSuffix(list, "\x00\x00")
	if !whole {
		return "", errors.New("the host did not name the team's folder")
	}
	fields := strings.Split(list, "\x00")
	folder := fields[0]
	for own := folder; own != path.Dir(own); own = path.Dir(own) {
		spellings := 0
		for _, other := range fields[1:] {
			if strings.EqualFold(other, own) {
				spellings++
			}
		}
		if spellings > 1 {
			return "", errors.New("the name of another folder differs from the team's only in case")
		}
	}
	return folder, nil
}
