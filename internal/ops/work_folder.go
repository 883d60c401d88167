package ops

import "github.com/iris-teams/iris/pkg/team"

// workFolder returns where on its team's host a conversation's files are.
func workFolder(env *Env, id team.ID) string { return env.Policy.Folder(id) }
