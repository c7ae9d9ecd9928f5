// Where a point lies in a lattice over the square [-0.5, 0.5]^2.
struct Cell {
    int corner, columns;  // the top left node, as an index into one plane of the lattice
    double u, v;          // how far across and down from it the point lies

    __device__ static int node_before(double coordinate, int nodes, double& fraction) {
        const double position = fmin(fmax(coordinate + 0.5, 0.0), 1.0) * (nodes - 1);
        const int before = (int)fmin(position, nodes - 2.0);
        fraction = position - before;
        return before;
    }

    __device__ Cell(const double* points, long long point, int count, int rows, int columns) : columns(columns) {
        corner = node_before(points[count + point], rows, v) * columns + node_before(points[point], columns, u);
    }

    // Bilinear interpolation.
    __device__ double read(const double* plane) const {
        const double* node = plane + corner;
        return (1 - v) * ((1 - u) * node[0] + u * node[1]) + v * ((1 - u) * node[columns] + u * node[columns + 1]);
    }
};
