module github.com/iris-teams/iris/tools/spire

go 1.26.8
