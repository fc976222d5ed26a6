"""Installs the build into a temporary prefix, and uses it as a stranger's project would."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

SYMBOLS = (Path(__file__).parent / "exported-symbols.txt").read_text().split()
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]

PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(stranger C)
find_package(everheap {version} REQUIRED)
add_executable(shared record.c)
target_link_libraries(shared PRIVATE everheap::everheap)
add_executable(static record.c)
target_link_libraries(static PRIVATE everheap::everheap_static)
"""

CPLUSPLUS = """
#include <everheap.h>
#include <cstdio>
int main()
{
    eh_store *store;
    eh_txn *txn;
    if (eh_open("store", EH_CREATE, &store) || eh_write(store, &txn) ||
        eh_name_put(txn, "version", eh_str(txn, eh_version())))
        return 1;
    std::puts(eh_as_str(txn, eh_name_get(txn, "version"), nullptr));
    return eh_close(store);
}
"""


@pytest.fixture(scope="module")
def prefix(run, programs, tmp_path_factory):
    prefix = tmp_path_factory.mktemp("prefix")
    run("cmake", "--install", programs.parent, "--prefix", prefix)
    return prefix


@pytest.fixture(scope="module")
def libraries(prefix):
    (archive,) = prefix.rglob("libeverheap.a")
    return archive.parent


@pytest.fixture(scope="module")
def header(prefix):
    return (prefix / "include/everheap.h").read_text()


@pytest.fixture(scope="module")
def version(header):
    return re.search(r'#define EH_VERSION "(.*)"', header)[1]


@pytest.fixture
def pkg_config(run, libraries):
    def pkg_config(*options):
        path = libraries / "pkgconfig"
        return shlex.split(run("pkg-config", *options, "everheap", PKG_CONFIG_PATH=path))

    return pkg_config


@pytest.fixture
def build_and_run(run, pkg_config, libraries, tmp_path):
    def build_and_run(*compiler, status=0):
        run(*compiler, *STRICT, *pkg_config("--cflags", "--libs"), "-o", "program", cwd=tmp_path)
        return run(tmp_path / "program", status=status, cwd=tmp_path, LD_LIBRARY_PATH=libraries)

    return build_and_run


@pytest.fixture
def record(repository, tmp_path):
    return shutil.copy(repository / "examples/record.c", tmp_path)


@pytest.fixture
def readme_example(repository):
    [example] = re.findall(r"^```c\n(.*?)^```", (repository / "README.md").read_text(), re.S | re.M)
    return example


@pytest.fixture
def needs_everheap(run):
    return lambda program: bool(re.search(r"NEEDED.*libeverheap", run("readelf", "-d", program)))


def test_pkg_config_builds_against_the_shared_library(
    build_and_run, record, needs_everheap, tmp_path
):
    assert build_and_run("cc", "-std=c11", record) == "Ada knows engines\n"
    assert needs_everheap(tmp_path / "program")


def test_the_readme_example_builds_and_runs(build_and_run, readme_example, tmp_path):
    (tmp_path / "ada.c").write_text(readme_example)
    assert build_and_run("cc", "ada.c") == "Ada was born in 1815\n"


@pytest.mark.parametrize(
    ("step", "slip", "message"),
    [
        ("eh_dict(txn, NULL, 0)", "eh_list(txn, NULL, 0)", "list"),
        ('eh_name_get(txn, "ada")', 'eh_name_get(txn, "eve")', 'no name "eve"'),
    ],
)
def test_the_readme_example_reports_a_step_that_it_does_not_check(
    build_and_run, readme_example, tmp_path, step, slip, message
):
    (tmp_path / "ada.c").write_text(readme_example.replace(step, slip))
    assert message in build_and_run("cc", "ada.c", status=1)


def test_a_private_prefix_works_as_the_manual_says(run, repository, programs, record, tmp_path):
    section = (repository / "docs/c-api.md").read_text().partition("### A private prefix")[2]
    commands = re.search(r"```sh\n(.*?)```", section, re.S)[1]
    (tmp_path / "build").symlink_to(programs.parent)
    Path(record).rename(tmp_path / "app.c")
    output = run("sh", "-ec", commands, cwd=tmp_path, HOME=tmp_path, LD_LIBRARY_PATH="")
    assert output.endswith("Ada knows engines\n")
    assert f"{tmp_path}/.local/lib/libeverheap" in run("ldd", tmp_path / "app", LD_LIBRARY_PATH="")


def test_pkg_config_builds_against_the_static_library(
    run, pkg_config, record, needs_everheap, tmp_path
):
    flags = pkg_config("--static", "--cflags", "--libs")
    flags[flags.index("-leverheap")] = "-l:libeverheap.a"
    run("cc", record, *flags, "-o", tmp_path / "program")
    assert run(tmp_path / "program", cwd=tmp_path) == "Ada knows engines\n"
    assert not needs_everheap(tmp_path / "program")


def test_pkg_config_points_into_the_prefix(pkg_config, prefix, libraries, version):
    assert pkg_config("--modversion") == [version]
    assert Path(*pkg_config("--variable=includedir")).samefile(prefix / "include")
    assert Path(*pkg_config("--variable=libdir")).samefile(libraries)


@pytest.mark.usefixtures("record")
def test_find_package_builds_against_both(run, prefix, version, needs_everheap, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(PROJECT.format(version=version))
    build = tmp_path / "build"
    run("cmake", "-S", tmp_path, "-B", build, f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", build)
    for name in "shared", "static":
        assert run(build / name, cwd=tmp_path) == "Ada knows engines\n"
        assert needs_everheap(build / name) == (name == "shared")


def test_the_header_serves_cplusplus(build_and_run, version, tmp_path):
    (tmp_path / "program.cpp").write_text(CPLUSPLUS)
    assert build_and_run("c++", "-std=c++11", "program.cpp") == f"{version}\n"


def test_the_shared_library_is_versioned(run, libraries, version):
    library = libraries / f"libeverheap.so.{version}"
    soname = re.search(r"SONAME.*\[(.*)\]", run("readelf", "-d", library))[1]
    assert re.fullmatch(r"libeverheap\.so\.\d+", soname)
    assert (libraries / soname).samefile(library)
    assert (libraries / "libeverheap.so").samefile(library)


@pytest.mark.parametrize(("library", "table"), [("libeverheap.so", "-D"), ("libeverheap.a", "-g")])
def test_libraries_export_exactly_the_listed_names(run, libraries, library, table):
    listing = run("nm", table, "--defined-only", libraries / library)
    # Kind A is the name of a symbol version, not a symbol.
    assert sorted(re.findall(r"^[0-9a-f]+ [^A] ([^@\s]+)", listing, re.MULTILINE)) == SYMBOLS


def test_the_listed_names_are_the_headers(header):
    assert sorted(re.findall(r"^EH_API [^(]*?(\w+)\(", header, re.MULTILINE)) == SYMBOLS
    assert all(name.startswith("eh_") for name in SYMBOLS)


def test_the_command_is_the_only_program_installed(run, prefix, version):
    assert [path.name for path in (prefix / "bin").iterdir()] == ["everheap"]
    assert version in run(prefix / "bin/everheap", "--version")
    assert (prefix / "share/man/man1/everheap.1").is_file()
